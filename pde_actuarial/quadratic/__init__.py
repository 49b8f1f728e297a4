"""Quadratic hedging, and prices under a quadratic loss."""

__all__: list[str] = []
