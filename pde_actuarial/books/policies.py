"""A book's policies as arrays, and any one of them as a contract."""

from typing import Any, NamedTuple

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import During, Instalments


class Policies(NamedTuple):
    """The amounts are for one policy. A frequency of 0 is continuous."""

    age: Array
    term: Array
    premium: Array
    annuity: Array
    death: Array
    survival: Array
    deferment: Array
    premium_term: Array
    frequency: Array

    def take(self, rows: Any) -> "Policies":
        return Policies(*(column[rows] for column in self))

    def contract(self, row: int) -> Contract:
        age, term, premium, annuity, death, survival, deferment, premium_term, frequency = (
            float(column[row]) for column in self
        )

        def paid(amount: float, start: float, end: float) -> During | Instalments | float:
            if not amount or start >= end:
                return 0.0
            return Instalments(amount, int(frequency), start, end) if frequency else During(start, end, amount)

        return Contract(
            term, age, paid(premium, 0.0, min(premium_term, term)), paid(annuity, deferment, term), death, survival
        )
