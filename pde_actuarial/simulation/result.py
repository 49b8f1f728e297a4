"""What `simulate` returns."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pde_actuarial.inputs.checks import number, one_of
from pde_actuarial.results.summary import Summarised
from pde_actuarial.simulation.estimates import Estimate, mean_of, variance_of
from pde_actuarial.simulation.outcome import FAN_LEVELS, Outcome, Recorder

if TYPE_CHECKING:
    import xarray


class Simulation(Summarised):
    """Arrays have one entry for each path, and each figure `x` has its standard error in `x_error`.

    `mean`, `variance` and `std` are those of `terminal_wealth`. `value` estimates the result's own value, and
    `expected_utility` is under its preference; each is None where it does not apply.
    """

    value: float | None
    value_error: float | None
    expected_utility: float | None
    expected_utility_error: float | None

    def __init__(
        self,
        outcome: Outcome,
        recorder: Recorder,
        value: Estimate | None,
        utility: Estimate | None,
        strategy: str,
        measure: str,
    ) -> None:
        self.final = dict(outcome.final)
        self.terminal_wealth = self.final["wealth"]
        self.discounted_wealth = outcome.wealth
        self.present_value = outcome.paid
        self.paths, self.strategy, self.measure = self.terminal_wealth.size, strategy, measure
        self.mean, self.mean_error = mean_of(self.terminal_wealth)
        self.variance, self.variance_error = variance_of(self.terminal_wealth)
        self.std = math.sqrt(self.variance)
        self.std_error = self.variance_error / (2 * self.std) if self.std else 0.0
        self.discounted_mean, self.discounted_mean_error = mean_of(self.discounted_wealth)
        self.discounted_variance, self.discounted_variance_error = variance_of(self.discounted_wealth)
        self.ruin_probability, self.ruin_probability_error = mean_of(outcome.ruined)
        self.value, self.value_error = value or (None, None)
        self.expected_utility, self.expected_utility_error = utility or (None, None)
        self._recorder = recorder

    def quantile(self, level: Any, variable: str = "wealth") -> Any:
        """Of terminal wealth, or of another of the `final` variables. `level` may be an array."""
        one_of(variable, "variable", tuple(self.final))
        for each in np.ravel(level).tolist():
            number(each, "level", 0, 1)
        found = np.quantile(self.final[variable], level)
        return found if found.ndim else float(found)

    def quantile_error(self, level: Any, variable: str = "wealth") -> Any:
        """The standard error of `quantile`, from the order statistics around it."""
        self.quantile(level, variable)
        spread = np.sqrt(np.multiply(level, np.subtract(1, level)) / self.paths)
        lower, upper = (self.quantile(np.clip(level + sign * 2 * spread, 0, 1), variable) for sign in (-1, 1))
        return (upper - lower) / 4

    @cached_property
    def fan(self) -> "xarray.Dataset":
        """Quantiles of each variable by time and `level`, from the first chunk of paths."""
        import xarray

        return xarray.Dataset(
            {name: (("t", "level"), np.array(rows)) for name, rows in self._recorder.quantiles.items()},
            {"t": self._recorder.times, "level": list(FAN_LEVELS)},
        )

    def plot(self, variable: str = "wealth", kind: str = "histogram", ax: Any = None, label: str | None = None) -> Any:
        """Draw a "histogram" of a variable at the end, or its "fan" over time, and return the matplotlib axes."""
        from pde_actuarial.simulation.plots import plot_simulation

        one_of(variable, "variable", tuple(self.final))
        one_of(kind, "kind", ("histogram", "fan"))
        return plot_simulation(self, variable, kind, ax, label)

    def _summary(self) -> list[tuple[str, str]]:
        figures = {
            "value": "value",
            "expected utility": "expected_utility",
            "mean terminal wealth": "mean",
            "standard deviation": "std",
            "chance of ruin": "ruin_probability",
        }
        rows = [
            (title, str(Estimate(getattr(self, name), getattr(self, f"{name}_error"))))
            for title, name in figures.items()
            if getattr(self, name) is not None
        ]
        return [
            *rows,
            ("5%, 50%, 95%", "; ".join(f"{x:,.6g}" for x in self.quantile([0.05, 0.5, 0.95]))),
            ("paths", f"{self.paths:,}, strategy {self.strategy}, {self.measure} measure"),
        ]
