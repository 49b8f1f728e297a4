"""Lévy measures of the log price."""

__all__: list[str] = []
