"""Pricing equations for insurance, solved to a tolerance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from grids.boundaries import Dirichlet, Neumann
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import At, During, Instalments
from pde_actuarial.equations.equation import Axis, Control, Equation, Event
from pde_actuarial.equations.obstacle import Obstacle
from pde_actuarial.files.source import FileError
from pde_actuarial.levy.general import LevyMeasure
from pde_actuarial.levy.measures import CGMY, NIG, Kou, Merton, VarianceGamma
from pde_actuarial.models.curves import Makeham
from pde_actuarial.models.intensities import BrownianIntensity, CIRIntensity, DiffusionIntensity, ExpOUIntensity
from pde_actuarial.models.jumping import SignedMeasureWarning
from pde_actuarial.models.market import Fund, Market, MortalityRisk, Stock
from pde_actuarial.models.preferences import Exponential, Power, Quadratic, Utility
from pde_actuarial.models.rates import AffineRate, CIRRate, Vasicek
from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.results.result import Result
from pde_actuarial.tables.improvement import ImprovementScale
from pde_actuarial.tables.life_table import LifeTable
from pde_actuarial.valuations.lifetime import TableEndWarning
from pde_actuarial.valuations.reserve import reserve
from pde_actuarial.version import __version__
from schemes.adi import Theta
from schemes.errors import ConvergenceError, GridTooLargeError, ToleranceError, UnsupportedError

if TYPE_CHECKING:
    from pde_actuarial import analytic
    from pde_actuarial.books.book import value_book
    from pde_actuarial.books.points import BookError
    from pde_actuarial.books.sweep import sweep
    from pde_actuarial.equations.solve import solve
    from pde_actuarial.hedging.mean_variance import mean_variance_price
    from pde_actuarial.hedging.risk_minimizing import risk_minimizing_hedge
    from pde_actuarial.quadratic.hedge import quadratic_hedge
    from pde_actuarial.results.convergence import convergence
    from pde_actuarial.ruin.valuation import ruin_probability
    from pde_actuarial.simulation.simulate import simulate
    from pde_actuarial.systems.system import System
    from pde_actuarial.utility.investment import optimal_investment
    from pde_actuarial.valuations.indifference import indifference_price
    from pde_actuarial.valuations.premium import level_premium

# These load on first use, so that a first price does not wait for the other valuations.
_MODULES = {
    "value_book": "books.book",
    "BookError": "books.points",
    "sweep": "books.sweep",
    "solve": "equations.solve",
    "mean_variance_price": "hedging.mean_variance",
    "risk_minimizing_hedge": "hedging.risk_minimizing",
    "quadratic_hedge": "quadratic.hedge",
    "convergence": "results.convergence",
    "ruin_probability": "ruin.valuation",
    "simulate": "simulation.simulate",
    "System": "systems.system",
    "optimal_investment": "utility.investment",
    "indifference_price": "valuations.indifference",
    "level_premium": "valuations.premium",
}

__all__ = [
    "CGMY",
    "NIG",
    "AffineRate",
    "At",
    "Axis",
    "BookError",
    "BrownianIntensity",
    "CIRIntensity",
    "CIRRate",
    "Claims",
    "Contract",
    "Control",
    "ConvergenceError",
    "DiffusionIntensity",
    "Dirichlet",
    "During",
    "Equation",
    "Event",
    "ExpOUIntensity",
    "Exponential",
    "FileError",
    "Fund",
    "GridTooLargeError",
    "ImprovementScale",
    "Instalments",
    "Kou",
    "LevyMeasure",
    "LifeTable",
    "Makeham",
    "Market",
    "MarkovChain",
    "Merton",
    "MortalityRisk",
    "MultiStateContract",
    "Neumann",
    "Obstacle",
    "Power",
    "Quadratic",
    "Result",
    "SignedMeasureWarning",
    "Stock",
    "System",
    "TableEndWarning",
    "Theta",
    "ToleranceError",
    "UnsupportedError",
    "Utility",
    "VarianceGamma",
    "Vasicek",
    "__version__",
    "analytic",
    "convergence",
    "indifference_price",
    "level_premium",
    "mean_variance_price",
    "optimal_investment",
    "quadratic_hedge",
    "reserve",
    "risk_minimizing_hedge",
    "ruin_probability",
    "simulate",
    "solve",
    "sweep",
    "value_book",
]


def __getattr__(name: str) -> Any:
    if name == "analytic":
        return import_module(f"{__name__}.analytic")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
