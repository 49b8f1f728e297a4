"""Mortality, interest and asset models."""
