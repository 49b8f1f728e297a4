"""A contract's schedules as fields and dated payments."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import Piece
from pde_actuarial.valuations.basis import Basis
from schemes.field import ONE, ZERO, Field, between

Dated = list[tuple[float, Field]]


def window(piece: Piece, horizon: float) -> Field:
    """One while a piece applies."""
    if piece.start <= 0 and piece.end >= horizon:
        return ONE
    return between(piece.start, piece.end if piece.end < horizon else math.inf)


def flowing(parts: Iterable[Piece], label: str, basis: Basis) -> Field:
    """The sum of the pieces that have no dates, each within its window."""
    total = ZERO
    for piece in parts:
        if not piece.dated and piece.start < basis.clock.horizon:
            amount = basis.amount(piece.amount, label, (piece.start, piece.end))
            total += window(piece, basis.clock.horizon) * amount
    return total


def dated(parts: Iterable[Piece], label: str, basis: Basis, sign: float = 1.0) -> Dated:
    """Each dated payment of the pieces, with its time."""
    found: Dated = []
    for piece in parts:
        if piece.dated and (dates := piece.dates(basis.clock.horizon)):
            first = next((date for date in dates if date > 0), 0.0)
            amount = basis.amount(piece.amount, label, (first, first)) * (sign * piece.share)
            found += [(date, amount) for date in dates]
    return found


class Payments(NamedTuple):
    """What is paid to a life that is in force: a yearly rate, and sums on dates. Premiums count as negative."""

    rate: Field
    sums: Dated


def payments(contract: Contract, basis: Basis, names: Sequence[str] = ("annuity", "survival", "premium")) -> Payments:
    rate, sums = ZERO, []
    for name in names:
        if parts := contract._pieces(name):
            label, sign = f"Contract.{name}", -1.0 if name == "premium" else 1.0
            rate += flowing(parts, label, basis) * sign
            sums += dated(parts, label, basis, sign)
    return Payments(rate, sums)
