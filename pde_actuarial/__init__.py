"""Pricing equations for insurance, solved to a tolerance."""

from grids.boundaries import Dirichlet, Neumann
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import At, During, Instalments
from pde_actuarial.equations.equation import Axis, Control, Equation, Event
from pde_actuarial.equations.solve import solve
from pde_actuarial.models.curves import Makeham
from pde_actuarial.models.intensities import BrownianIntensity, CIRIntensity, DiffusionIntensity, ExpOUIntensity
from pde_actuarial.models.market import Fund, Market, MortalityRisk, Stock
from pde_actuarial.models.rates import AffineRate, CIRRate, Vasicek
from pde_actuarial.results.result import Result
from pde_actuarial.tables.life_table import LifeTable
from pde_actuarial.valuations.lifetime import TableEndWarning
from pde_actuarial.valuations.reserve import level_premium, reserve
from pde_actuarial.version import __version__
from schemes.adi import Theta
from schemes.errors import ConvergenceError, GridTooLargeError, ToleranceError, UnsupportedError
from pde_actuarial.levy import *
from pde_actuarial.exponential import *
from pde_actuarial.quadratic import *
from pde_actuarial.multistate import *
from pde_actuarial.hedging import *
from pde_actuarial.simulation import *
from pde_actuarial.ruin import *
from pde_actuarial.utility import *
from pde_actuarial.surrender import *
from pde_actuarial.books import *
from pde_actuarial.systems import *
from pde_actuarial.tables import *
from pde_actuarial.models.preferences import Exponential, Power, Quadratic, Utility
from pde_actuarial.valuations.indifference import indifference_price
from pde_actuarial import analytic
from pde_actuarial.results.convergence import convergence
