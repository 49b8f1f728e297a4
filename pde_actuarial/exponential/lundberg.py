"""The adjustment coefficient of Lundberg's inequality (Delong, Lemma 5.5)."""

from pde_actuarial.exponential.equation import Model, Pool
from pde_actuarial.levy.exposure import disutility_rate
from schemes.errors import UnsupportedError


def adjustment_coefficient(pool: Pool, model: Model) -> float:
    """The β above α at which G(β κ̂ / α) = 0."""
    from scipy.optimize import brentq

    investor, stock = model.investor, pool.market.stock
    excess, variance = investor.excess.constant, investor.variance.constant
    exposure = None if excess is None or variance is None else float(investor.exposure(t=0.0))
    amounts = [piece.amount for piece in pool.contract._all_pieces()]
    needs = {
        "Market.rate=0": investor.rate.is_zero,
        "principle='terminal'": pool.principle == "terminal",
        "a stock worth holding, with a constant drift and volatility": bool(stock and exposure),
        "a contract with no premium and no negative amount": not pool.contract._pieces("premium")
        and all(callable(amount) or amount >= 0 for amount in amounts),
        "amounts that do not depend on the market": not {"stock", "fund"} & investor.basis.factors.keys(),
    }
    if missing := [need for need, met in needs.items() if not met]:
        raise UnsupportedError(f"Lundberg's bound needs {', and '.join(missing)}")
    assert stock and exposure and excess is not None and variance is not None

    def growth(multiple: float) -> float:
        return float(disutility_rate(multiple * exposure, excess, variance, stock.jumps))

    beyond = 2.0
    while growth(beyond) < 0:
        beyond *= 2
    return pool.risk_aversion * brentq(growth, beyond / 2, beyond, xtol=1e-14)
