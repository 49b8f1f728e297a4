"""Closed forms, with the valuations' arguments."""

from pde_actuarial.analytic.affine import *
from pde_actuarial.analytic.guarantees import *
from pde_actuarial.analytic.pools import *
from pde_actuarial.analytic.fourier import *
from pde_actuarial.analytic.unit_linked import *
from pde_actuarial.analytic.control import *
from pde_actuarial.analytic.portfolio import *
