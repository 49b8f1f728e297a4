"""Reserves under optimal surrender."""

__all__: list[str] = []
