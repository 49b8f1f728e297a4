"""`pde-actuarial price`: one valuation from a case file."""

import inspect
import json
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from pde_actuarial.cli import models
from pde_actuarial.cli.amounts import coefficient
from pde_actuarial.cli.sections import Reader, Section, suggestion
from pde_actuarial.files.output import check_target, replacing
from pde_actuarial.hedging.mean_variance import mean_variance_price
from pde_actuarial.hedging.risk_minimizing import risk_minimizing_hedge
from pde_actuarial.inputs.checks import is_number
from pde_actuarial.quadratic.hedge import quadratic_hedge
from pde_actuarial.results.result import Result
from pde_actuarial.ruin.valuation import ruin_probability
from pde_actuarial.utility.investment import optimal_investment
from pde_actuarial.valuations.indifference import indifference_price
from pde_actuarial.valuations.premium import level_premium
from pde_actuarial.valuations.reserve import reserve
from schemes.settings import Options

# Each valuation, with the figures that it reports unasked.
VALUATIONS: dict[str, tuple[Callable[..., Result], tuple[str, ...]]] = {
    "reserve": (reserve, ()),
    "level_premium": (level_premium, ()),
    "indifference_price": (indifference_price, ()),
    "risk_minimizing_hedge": (risk_minimizing_hedge, ("bonds", "savings")),
    "mean_variance_price": (mean_variance_price, ("reserve",)),
    "quadratic_hedge": (quadratic_hedge, ("reserve", "investment")),
    "optimal_investment": (optimal_investment, ("certainty_equivalent", "investment")),
    "ruin_probability": (ruin_probability, ()),
}
_READERS: dict[str, Reader] = {
    "contract": models.contract,
    "mortality": models.mortality,
    "intensity": models.mortality,
    "market": models.market,
    "preference": models.preference,
    "profit": coefficient,
}
_PLOTS = (".png", ".svg", ".pdf", ".jpg")


def run_price(path: str, as_json: bool, plot: str | None) -> None:
    if plot is not None:
        check_target(plot, _PLOTS)
    case = Section.load(path)
    name = case["valuation"].choice(VALUATIONS) if "valuation" in case else "reserve"
    valuation, usual = VALUATIONS[name]
    if "mortality" in case and "intensity" not in case and "intensity" in inspect.signature(valuation).parameters:
        case = replace(case, value={**case.without("mortality").value, "intensity": case.value["mortality"]})
    arguments = case.arguments(valuation, _READERS, ("valuation", "report", "version", *Options.__annotations__))
    asked = case["report"].items() if "report" in case else []
    try:
        result = valuation(**{key: value for key, value in arguments.items() if key not in ("valuation", "report")})
    except (TypeError, ValueError) as error:
        raise case.fault(error) from None
    figures = {str(figure.value): _figure(result, figure) for figure in asked}
    if plot is not None:
        _save_plot(result, plot)
    if as_json:
        figures = {key: getattr(result, key) for key in ("value", "error", "per_policy", *usual)} | figures
        stats = _plain(asdict(result.stats))
        print(json.dumps({"valuation": name, "policies": result.policies, **_plain(figures), "stats": stats}, indent=2))
        return
    print(result)
    for key, value in figures.items():
        print(f"{key.replace('_', ' ')}  {value:,.8g}")


def _figure(result: Result, name: Section) -> float:
    known = [key for key in dir(result) if not key.startswith("_") and not callable(getattr(type(result), key, None))]
    if name.value not in known:
        raise name.fault(f"the result has no figure {name.value!r}; {suggestion(str(name.value), known)}")
    if not is_number(value := getattr(result, name.value)):
        raise name.fault(f"{name.value!r} is not a number")
    return float(value)


def _plain(figures: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {
        key: (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value
        for key, value in figures.items()
    }


def _save_plot(result: Result, path: str) -> None:
    import matplotlib.pyplot as plt

    figure = result.plot().figure
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110, bbox_inches="tight", pad_inches=0.3)
    plt.close(figure)
