"""Mortality tables."""
