"""Contracts with several states."""
