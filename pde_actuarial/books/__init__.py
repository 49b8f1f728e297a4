"""Books of policies, and sweeps over scenarios."""

from pde_actuarial.books.book import value_book
from pde_actuarial.books.points import BookError
from pde_actuarial.books.sweep import sweep

__all__ = ["BookError", "sweep", "value_book"]
