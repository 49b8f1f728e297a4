"""Indifference prices under exponential utility."""

__all__: list[str] = []
