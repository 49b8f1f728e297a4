"""Coupled and semilinear equations written down directly."""

__all__: list[str] = []
