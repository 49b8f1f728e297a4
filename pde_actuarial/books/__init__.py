"""Books of policies, and sweeps over scenarios."""

__all__: list[str] = []
