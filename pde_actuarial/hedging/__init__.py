"""Hedges and loadings for mortality risk."""

__all__: list[str] = []
