"""Contracts with several states."""

__all__: list[str] = []
