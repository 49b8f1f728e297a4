"""What the engine raises in place of a number that it cannot stand behind."""

from typing import Any


class ToleranceError(RuntimeError):
    """The tolerance was not reached. `result` is the best one found, with its own error estimate."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class UnsupportedError(ValueError, NotImplementedError):
    """The inputs are each valid, but their combination has no valuation here."""


class GridTooLargeError(ValueError, MemoryError):
    """The grid would pass the memory limit. Nothing has been allocated."""


class NotFiniteError(ValueError):
    """A function given as input returned NaN or infinity."""


class ConvergenceError(ToleranceError):
    """An iteration did not settle. `state` is the last good one."""

    def __init__(self, message: str, state: Any = None, result: Any = None) -> None:
        super().__init__(message, result)
        self.state = state
