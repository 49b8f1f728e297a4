"""The exponential price of a pool of pure endowments that share an affine intensity."""

import numpy as np

from grids.compiled import Array
from pde_actuarial.analytic.affine import bond
from pde_actuarial.analytic.one_life import SUDDEN
from pde_actuarial.analytic.riccati import AffineProcess, cut_up, transform
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import force
from pde_actuarial.models.market import Market
from schemes.errors import UnsupportedError


def log_endowments(contract: Contract, process: AffineProcess, market: Market, aversion: float, policies: int) -> float:
    """log E (1 + (e^(αB) − 1) p)ⁿ, where p is the chance of survival given the path, by the binomial theorem."""
    from scipy.integrate import solve_ivp
    from scipy.special import logsumexp

    parts, term = contract._all_pieces(), float(contract.term)
    if any(piece.start != term or callable(piece.amount) or piece.amount < 0 for piece in parts) or contract.premium:
        raise UnsupportedError("under a random intensity only a pure endowment with a fixed benefit has a closed form")
    benefit = aversion * bond(market, term) * sum(piece.amount for piece in parts)  # type: ignore[misc]
    lapse = force(contract.lapse, "Contract.lapse", Clock(term, contract.age))
    log_odds = benefit + np.log(-np.expm1(-benefit) * transform(AffineProcess(lapse), np.array(term))[0])

    def log_moments(powers: Array) -> Array:
        """log E pᵏ, from the Riccati equations."""
        state, edges = np.zeros(2 * powers.size), cut_up(process.dates, term, term)
        for early, late in zip(edges[-2::-1], edges[:0:-1], strict=True):

            def slopes(t: float, y: Array, inside: tuple[float, float] = (early + 1e-12, late - 1e-12)) -> Array:
                weight, drift, reversion, variance, slope = (
                    f(t=min(max(t, inside[0]), inside[1])) for f in process.fields
                )
                b = y[powers.size :]
                return -np.concatenate(
                    ((drift - variance * b / 2) * b, powers * weight - (reversion + slope * b / 2) * b)
                )

            state = solve_ivp(slopes, (late, early), state, "DOP853", t_eval=[early], rtol=1e-13, atol=1e-15).y[:, 0]
        return -state[: powers.size] - state[powers.size :] * process.start

    if not benefit or not term:
        return float(policies * benefit)
    if process.weight(t=term * (1 - 1e-12)) > SUDDEN:
        return 0.0
    # The terms are nearly log-concave in k, so a coarse look finds the few that count.
    binomials = np.cumsum(np.log(np.arange(policies, 0, -1) / np.arange(1, policies + 1)))
    coarse = np.unique(np.geomspace(1, policies, 200).round().astype(int))
    terms = binomials[coarse - 1] + coarse * log_odds + log_moments(coarse)
    kept = np.flatnonzero(terms > terms.max() - 50)
    powers = np.arange(coarse[max(kept[0] - 1, 0)], coarse[min(kept[-1] + 1, coarse.size - 1)] + 1)
    return float(np.logaddexp(0.0, logsumexp(binomials[powers - 1] + powers * log_odds + log_moments(powers))))
