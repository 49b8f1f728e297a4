"""Mortality tables."""

__all__: list[str] = []
