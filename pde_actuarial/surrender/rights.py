"""When a policy may be surrendered, and for how much."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import Amount, At, During, Instalments, Piece, pieces
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import window
from schemes.field import ONE, ZERO, Field, combine
from schemes.timeline import resolution

_LABEL = "Contract.surrender"


class Rights(NamedTuple):
    """The surrender value within windows, where it is minus infinity between them, and on dates."""

    any_time: Field | None
    dated: dict[float, Field]

    @property
    def names(self) -> set[str]:
        """What the surrender value depends on."""
        return {name for value in (self.any_time, *self.dated.values()) if value for name in value.names}

    def at(self, t: float) -> Field | None:
        """The surrender value at one time."""
        return next((value for date, value in self.dated.items() if abs(date - t) <= resolution(t)), self.any_time)


def _nothing() -> float:
    return 0.0


def _keeping_zeros(amount: Amount) -> Amount:
    """Schedules drop an amount of zero, but the right to leave for nothing has a value."""
    if isinstance(amount, list | tuple):
        return [_keeping_zeros(part) for part in amount]
    if isinstance(amount, During | At | Instalments):
        return replace(amount, amount=_keeping_zeros(amount.amount))  # type: ignore[arg-type]
    return amount or _nothing


def surrender_pieces(contract: Contract) -> list[Piece]:
    assert contract.surrender is not None
    return list(pieces(_keeping_zeros(contract.surrender), 0.0, contract.term))


def surrender_rights(contract: Contract, basis: Basis) -> Rights:
    """Amounts that apply at the same time add up. `Instalments` gives the dates, and its whole amount is paid."""
    horizon, total, windows = basis.clock.horizon, ZERO, ZERO
    dated: dict[float, Field] = defaultdict(lambda: ZERO)
    same: dict[float, float] = {}  # dates that differ only by rounding are one
    for piece in surrender_pieces(contract):
        if piece.dated and (dates := piece.dates(horizon)):
            first = next((date for date in dates if date > 0), 0.0)
            amount = basis.amount(piece.amount, _LABEL, (first, first))
            for date in dates:
                dated[same.setdefault(round(date, 11), date)] += amount
        elif not piece.dated and piece.start <= horizon and (piece.start < horizon or horizon == 0):
            is_open = window(piece, horizon)
            total += is_open * basis.amount(piece.amount, _LABEL, (piece.start, piece.end))
            windows += is_open
    if windows.is_zero:
        return Rights(None, dict(dated))
    any_time = (
        total
        if windows is ONE
        else combine(lambda amount, count: np.where(count > 0, amount, -math.inf), total, windows)
    )
    return Rights(any_time, {date: amount + total for date, amount in dated.items()})
