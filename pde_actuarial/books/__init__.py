"""Books of policies, and sweeps over scenarios."""
