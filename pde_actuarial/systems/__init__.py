"""Coupled and semilinear equations written down directly."""
