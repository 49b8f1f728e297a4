"""Checks on arguments, and users' functions as fields."""
