"""Quadratic hedging of life and non-life claims."""
