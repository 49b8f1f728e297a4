"""Lévy measures of the log price."""
