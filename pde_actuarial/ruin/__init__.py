"""The least probability of ruin."""

__all__: list[str] = []
