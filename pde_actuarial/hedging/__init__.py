"""Hedging a portfolio's interest risk with bonds, and loading it for the mortality risk that remains."""
