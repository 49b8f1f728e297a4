"""The demonstration: an annuity under random mortality and interest, against its closed form."""

import importlib.util
from pathlib import Path

from pde_actuarial.analytic.affine import reserve as closed_form
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.models.curves import Makeham
from pde_actuarial.models.intensities import CIRIntensity
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import Vasicek
from pde_actuarial.tables.life_table import LifeTable
from pde_actuarial.valuations.reserve import reserve


def run_demo(plot_path: str | Path) -> None:
    """Print the value and its check, and save the surface."""
    from matplotlib.figure import Figure

    real = importlib.util.find_spec("pymort") is not None
    base = LifeTable.soa(2581) if real else Makeham(0.000134, 0.0000353, 1.102)
    mortality = CIRIntensity(base, drift=0.19, reversion=0.2, volatility=0.03)
    market = Market(Vasicek(0.025, mean=0.04, reversion=0.2, volatility=0.01))
    contract = Contract(40, age=65, annuity=1000)
    print("An annuity of 1,000 a year from age 65, for at most 40 years, under random mortality and interest.")
    print("Base mortality:", "SOA table 2581" if real else "Makeham's law (the soa extra brings real tables)")
    print("The first run compiles the kernels; later ones load them.\n", flush=True)
    result = reserve(contract, mortality, market)
    exact = closed_form(contract, mortality, market)
    print(result)
    print(f"\nclosed form {exact:,.6f}, which differs by {abs(result.value - exact):.2g}")
    figure = Figure(figsize=(7.5, 5.5), layout="constrained")
    result.plot(ax=figure.add_subplot(projection="3d"))
    figure.savefig(plot_path, dpi=110)
    print(f"surface saved to {plot_path}")
