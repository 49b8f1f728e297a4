"""Contracts, mortality, markets and preferences from a file. The keys are the arguments of the public classes."""

from typing import Any

import numpy as np

from pde_actuarial.cli.amounts import TIME_KEYS, amount, claim_payment, coefficient, diffusion_coefficient
from pde_actuarial.cli.sections import Reader, Section, built
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.files.cells import sex_of
from pde_actuarial.inputs.checks import number
from pde_actuarial.levy.measures import CGMY, NIG, Kou, Merton, VarianceGamma
from pde_actuarial.models.curves import Makeham
from pde_actuarial.models.intensities import BrownianIntensity, CIRIntensity, DiffusionIntensity, ExpOUIntensity
from pde_actuarial.models.market import Fund, Market, MortalityRisk, Stock
from pde_actuarial.models.preferences import Exponential, Power, Quadratic, Utility
from pde_actuarial.models.rates import AffineRate, CIRRate, Vasicek
from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.tables.improvement import ImprovementScale
from pde_actuarial.tables.life_table import LifeTable

_TABLE_KEYS = (
    "table",
    "soa",
    "q",
    "first_age",
    "fractional",
    "sex",
    "year",
    "sheet",
    "column",
    "quantity",
    "improvement",
)


def _coefficients(*names: str) -> dict[str, Reader]:
    return dict.fromkeys(names, coefficient)


def _from_source(section: Section, kind: Any) -> Any:
    """A table or a scale: from the file `table`, by its `soa` number, or from its own numbers."""
    for key, make, argument in (("table", kind.read, "path"), ("soa", kind.soa, "id")):
        if key in section:
            given = section[key].path() if key == "table" else section[key].value
            return Section(section.file, section.keys, {argument: given, **section.without(key).value}).build(make)
    return section.build(kind)


def _life_table(section: Section) -> LifeTable:
    table = _from_source(section.without("improvement"), LifeTable)
    if "improvement" not in section:
        return table
    improvement = section["improvement"]
    improvement.check_keys(
        ("base_year", "valuation_year", "table", "soa", "rates", "first_age", "first_year", "sex", "sheet", "column")
    )
    scale = _from_source(improvement.without("base_year", "valuation_year"), ImprovementScale)
    years = {key: improvement[key].value for key in ("base_year", "valuation_year")}
    return Section(section.file, improvement.keys, {"scale": scale, **years}).build(table.improved)


def mortality(section: Section) -> Any:
    """Any curve, random intensity or chain."""
    if "model" in section:
        return section.model(_MORTALITY)
    if isinstance(section.value, dict):
        if section.value.keys() & {"a", "base", "volatility", "transitions", "first"}:
            return section["model"]  # which is missing, and says so
        section.check_keys(["model", *_TABLE_KEYS, *TIME_KEYS])
        if section.value.keys() & set(_TABLE_KEYS):
            return _life_table(section)
    return coefficient(section)


def mortality_by_sex(section: Section) -> Any:
    if isinstance(section.value, dict) and {"male", "female"} & set(map(sex_of, section.value)):
        return {sex: mortality(section[sex]) for sex in section.value}
    return mortality(section)


def _moves(key: str, read: Reader) -> Reader:
    """A list of tables with `from`, `to` and this key, as a mapping by pair of states."""

    def moves(section: Section) -> dict[tuple[str, str], Any]:
        found = {}
        for move in section.items():
            move.check_keys(("from", "to", key))
            if (pair := (str(move["from"].value), str(move["to"].value))) in found:
                raise move.fault(f"the move from {pair[0]!r} to {pair[1]!r} comes twice")
            found[pair] = read(move[key])
        return found

    return moves


_COUPLE: dict[str, Reader] = dict.fromkeys(("first", "second", "common_shock"), mortality)
_MORTALITY: dict[str, Reader] = {
    "makeham": built(Makeham),
    "cir": built(CIRIntensity, base=mortality, **_coefficients("drift", "reversion", "volatility")),
    "exp_ou": built(ExpOUIntensity, base=mortality),
    "brownian": built(BrownianIntensity),
    "diffusion": built(DiffusionIntensity, drift=diffusion_coefficient, volatility=diffusion_coefficient),
    "markov_chain": built(lambda transitions: MarkovChain(transitions), transitions=_moves("intensity", mortality)),
    "joint_life": built(MarkovChain.joint_life, **_COUPLE),
    "last_survivor": built(MarkovChain.last_survivor, **_COUPLE),
}
_RATES: dict[str, Reader] = {
    "vasicek": built(Vasicek),
    "cir": built(CIRRate),
    "affine": built(
        AffineRate, **_coefficients("drift", "reversion", "variance", "pricing_drift", "pricing_reversion")
    ),
}
_JUMPS: dict[str, Reader] = {
    "merton": built(Merton),
    "kou": built(Kou),
    "variance_gamma": built(VarianceGamma),
    "nig": built(NIG),
    "cgmy": built(CGMY),
}


def _rate(section: Section) -> Any:
    return section.model(_RATES) if "model" in section or "reversion" in section else coefficient(section)


market = built(
    Market,
    rate=_rate,
    stock=built(Stock, jumps=lambda section: section.model(_JUMPS), **_coefficients("drift", "volatility", "dividend")),
    fund=built(Fund, **_coefficients("drift", "volatility", "correlation")),
    mortality_risk=built(MortalityRisk, **_coefficients("drift", "reversion", "loading")),
)


def _claim_size(section: Section) -> Any:
    if not isinstance(section.value, dict):
        return section.value
    from scipy import stats

    def positive(key: Section) -> float:
        if isinstance(key.value, bool) or not isinstance(key.value, int | float) or not 0 < key.value < np.inf:
            raise key.fault(f"must be a positive number, not {key.value!r}")
        return key.value

    laws: dict[str, Any] = {
        "exponential": lambda mean: stats.expon(scale=mean),
        "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
        "lognormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
        "pareto": lambda shape, scale: stats.lomax(shape, scale=scale),
        "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    }
    return section.model({name: built(law, **dict.fromkeys(section.value, positive)) for name, law in laws.items()})


def _by_state(section: Section) -> dict[str, Any]:
    return {state: amount(section[state]) for state in section.table()}


def contract(section: Section) -> Any:
    amounts = dict.fromkeys(("premium", "annuity", "death", "survival", "surrender", "lapse_benefit"), amount)
    return section.model(
        {
            "life": built(Contract, lapse=mortality, **amounts),
            "multi_state": built(
                MultiStateContract,
                premium=_by_state,
                annuity=_by_state,
                survival=_by_state,
                transition=_moves("amount", amount),
            ),
            "claims": built(Claims, size=_claim_size, payment=claim_payment),
        },
        default="life",
    )


def _exponentials(weights: list[float], risk_aversions: list[float]) -> Utility:
    if not (isinstance(weights, list) and isinstance(risk_aversions, list) and 0 < len(weights) == len(risk_aversions)):
        raise ValueError("weights and risk_aversions must be lists of the same length")
    terms = [
        (number(weight, "a weight", above=0), number(aversion, "a risk aversion", above=0))
        for weight, aversion in zip(weights, risk_aversions, strict=True)
    ]
    return Utility(lambda wealth: -sum(weight * np.exp(-aversion * wealth) for weight, aversion in terms))


def preference(section: Section) -> Any:
    return section.model(
        {
            "exponential": built(Exponential),
            "quadratic": built(Quadratic),
            "power": built(Power),
            "exponentials": built(_exponentials),
        }
    )
