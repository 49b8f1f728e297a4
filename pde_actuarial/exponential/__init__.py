"""Indifference prices under exponential utility."""
