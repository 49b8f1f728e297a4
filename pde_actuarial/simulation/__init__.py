"""Monte Carlo of a result's strategy."""

__all__: list[str] = []
