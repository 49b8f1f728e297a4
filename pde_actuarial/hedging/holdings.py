"""Results that come with a rule for holding bonds."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from pde_actuarial.inputs.checks import number
from pde_actuarial.results.result import common_shape
from pde_actuarial.results.strategy import Hedged, check_all


class Holdings(NamedTuple):
    """What is held at a time and a state, before the payments that are due at that time.

    `bonds` is a number of zero-coupon bonds that each pay 1 and cost `bond_price`, and `savings` the money in the
    savings account. `reserve` is that of the whole portfolio. `sum_at_risk` is what one death would cost: the value of
    its benefit, less one policy's reserve just after the payments due.
    """

    bonds: Any
    savings: Any
    bond_price: Any
    reserve: Any
    sum_at_risk: Any


class BondHedged(Hedged):
    """`bonds` and `savings` are held now, and the bonds mature at `maturity`. Nothing is held in a stock.

    `_rule(t, state)` is `strategy` unchecked: it returns `Holdings` whose entries broadcast with the state, and clips
    to the solved range. Call `_prepare(times)` first to get many times from one march.
    """

    investment = 0.0
    maturity: float
    _today: Holdings
    _variables: ClassVar[tuple[str, ...]] = ("rate", "intensity", "policies", "waiting")

    @property
    def bonds(self) -> float:
        return float(self._today.bonds)

    @property
    def savings(self) -> float:
        return float(self._today.savings)

    @property
    def bond_price(self) -> float:
        return float(self._today.bond_price)

    @property
    def sum_at_risk(self) -> float:
        return float(self._today.sum_at_risk)

    def strategy(self, t: float = 0.0, **state: Any) -> Holdings:
        """The `Holdings` at a time and a state. Arrays broadcast; what is left out is as today.

        The state is the short `rate`, the real-world force of mortality `intensity`, the number of `policies` in force,
        and the sum of the death benefits that are `waiting` to be paid later. A mean-variance strategy also depends on
        `wealth`, which is all that is held, the price included, and on `discount`, exp(−∫r) since today.

        It is interpolated on a grid, so it is less accurate than today's holdings.
        """
        if unknown := state.keys() - set(self._variables):
            raise ValueError(
                f"unknown variable {min(unknown)!r}; this strategy depends on {', '.join(self._variables)}"
            )
        for name, values in state.items():
            check_all(values, name, 0 if name == "policies" else -np.inf, above=0 if name == "discount" else None)
        arrays = {name: np.asarray(values, dtype=float) for name, values in state.items()}
        self._locate(t := number(t, "t"), arrays)
        if t > self.maturity:
            raise ValueError(f"t={t:g} is after the bonds' maturity of {self.maturity:g}; ask for a later `maturity`")
        zero = np.zeros(common_shape(arrays))
        return Holdings(*(x + zero if zero.ndim else float(x) for x in self._rule(t, arrays)))

    def _holding_rows(self) -> list[tuple[str, str]]:
        return [("bonds", f"{self.bonds:,.6g}, maturing at {self.maturity:g}"), ("savings", f"{self.savings:,.6g}")]
