"""Equations written down directly."""
