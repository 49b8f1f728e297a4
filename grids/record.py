"""The base of the engine's descriptions."""

from typing import Any, Self


class Record:
    """A dataclass that is never changed in place.

    It is not frozen, since that makes it several times slower to build, which a small problem notices.
    """

    def but(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, in a tenth of its time."""
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        assert len(changed.__dict__) == len(self.__dict__), "a change has an unknown name"
        return changed
