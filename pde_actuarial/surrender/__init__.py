"""Reserves under optimal surrender."""
