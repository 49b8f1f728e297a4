import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import pde_actuarial as pa

KOU = pa.Kou(0.5, 0, 10, 6)
JUMPING = pa.Market(0.03, pa.Stock(100, 0.08, 0.15, KOU))
SMOOTH = pa.Market(0.03, pa.Stock(100, 0.07, 0.2))


def put(stock):
    return np.maximum(100 - stock, 0)


def accrual(rate, years):
    return math.expm1(rate * years) / rate


@pytest.mark.parametrize(("jumps", "volatility"), [(KOU, 0.15), (pa.VarianceGamma(0.12, -0.14, 0.2), 0)])
def test_a_benefit_of_the_stock_squared(jumps, volatility):
    # Then the reserve and its residual variance are powers of the stock too.
    k2, k3, k4 = jumps.cumulant([2, 3, 4])
    variance = volatility**2 + k2
    a = 0.03 / variance
    steering, growth = 0.06 - a * 0.03, variance - a * (k3 - 3 * k2)
    reserve, hedge = 1e4 * math.exp(3 * growth), (2 * volatility**2 + k3 - k2) / variance
    residual = 4 * volatility**2 + k4 - 2 * k2 - hedge**2 * variance
    spread = 0.24 + 6 * volatility**2 + k4 - 2 * growth - steering
    risk = reserve**2 * (10 * (residual + 0.03) * accrual(spread - 0.03, 3) + 90 * residual * accrual(spread - 0.06, 3))
    result = pa.quadratic_hedge(
        pa.Contract(3, survival=lambda stock: stock**2),
        0.03,
        pa.Market(0.03, pa.Stock(100, 0.06, volatility, jumps)),
        wealth=1e5,
        policies=10,
        tol=1e-5,
    )
    assert abs(result.value - math.exp(3 * steering) * (risk + (1e5 - 10 * reserve) ** 2)) <= result.error
    assert result.investment == pytest.approx(10 * reserve * (hedge + a) - a * 1e5, rel=1e-5)


def test_the_rule_at_other_states():
    result = pickle.loads(
        pickle.dumps(
            pa.quadratic_hedge(pa.Contract(5, survival=put), 0.02, JUMPING, wealth=900, policies=100, tol=1e-4)
        )
    )
    assert result.strategy() == pytest.approx(result.investment, rel=1e-3)

    def reserve(price):
        moved = replace(JUMPING, stock=replace(JUMPING.stock, price=price))
        return math.exp(-0.06) * pa.analytic.fourier_price(moved, 100, 3)

    x, weights = KOU._short_rule(8)
    variance, delta = 0.15**2 + KOU.cumulant(2), 80 * (reserve(80.01) - reserve(79.99)) / 0.02
    jumped = weights * np.expm1(x) @ [reserve(80 * math.exp(jump)) - reserve(80) for jump in x]
    expected = (0.05 * (90 * reserve(80) - 1200) + 90 * (0.15**2 * delta + jumped)) / variance
    assert result.strategy(2, stock=[80, 90], wealth=1200, policies=90)[0] == pytest.approx(expected, rel=1e-4)
    assert result.delta_strategy(2, stock=80, policies=90) == pytest.approx(90 * delta, rel=1e-4)


def test_a_running_weight_and_a_profit():
    def profit(t):
        return 50 * np.expm1(0.06 * t)

    def backward(t, y):  # the loss is y₀ X² − 2 y₁ X + y₂
        return [-0.02 * y[0] - 2, 0.01 * y[1] - 2 * profit(t), 0.04 * y[1] ** 2 / y[0] - 2 * profit(t) ** 2]

    square, line, rest = integrate.solve_ivp(backward, (10, 0), [1, profit(10), profit(10) ** 2], rtol=1e-11).y[:, -1]
    result = pa.quadratic_hedge(pa.Contract(10), 0, SMOOTH, wealth=5, running_weight=2, profit=profit)
    assert result.value == pytest.approx(25 * square - 10 * line + rest, rel=1e-8)
    assert result.investment == pytest.approx(line / square - 5, rel=1e-8)


def test_a_complete_market_leaves_no_loss():
    price = pa.analytic.black_scholes(SMOOTH, 100, 5)
    result = pa.quadratic_hedge(pa.Contract(5, survival=put), 0, SMOOTH, wealth=price)
    assert 0 <= result.value < 1e-9
    assert result.investment == pytest.approx(result.delta_strategy(), rel=1e-5)


def test_a_fund_is_hedged_by_its_correlation():
    reserve = 100 * math.exp(-0.05)
    result = pa.quadratic_hedge(
        pa.Contract(5, survival=lambda fund: fund),
        0,
        replace(SMOOTH, fund=pa.Fund(100, 0.05, 0.25, 0.6)),
        wealth=reserve,
    )
    assert result.value == pytest.approx(reserve**2 * math.exp(0.1) * 0.04 * accrual(0.1625, 5), rel=1e-6)
    assert result.investment == pytest.approx(0.75 * reserve, rel=1e-6)


def test_with_no_stock_the_risk_is_the_variance_of_the_payments():
    contract = pa.Contract(10, annuity=pa.Instalments(1), death=5, death_paid="end_of_year", lapse=0.05)
    years = np.arange(1, 11)
    leaving = np.exp(-0.15 * years) * math.expm1(0.15)
    annuities = np.cumsum(np.exp(-0.04 * (years - 1)))
    chances = np.concatenate((leaving * 2 / 3, leaving / 3, [math.exp(-1.5)]))
    paid = np.concatenate((annuities + 5 * np.exp(-0.04 * years), annuities, annuities[-1:]))
    result = pa.quadratic_hedge(contract, 0.1, pa.Market(0.04), wealth=0, policies=7)
    assert result.risk == pytest.approx(7 * math.exp(0.8) * (chances @ paid**2 - (chances @ paid) ** 2), rel=1e-6)


def test_a_digital_s_loss_is_its_variance_less_what_the_stock_explains():
    # One jump a year, normal with mean −0.1 and deviation 0.1. Given their number, the log price is normal.
    jumps, counts, y = pa.Merton(1, -0.1, 0.1), np.arange(14), np.sinh(np.linspace(-6, 6, 601))[:, None] / 70
    growth = math.exp(-0.095)

    def mixture(law, years, x, jumped=0, shift=0.0):
        mean = (1 - growth - 0.02) * years - 0.1 * (counts + jumped) + shift
        variance = 0.04 * years + 0.01 * (counts + jumped)
        return law(x, mean, np.sqrt(variance)) @ stats.poisson.pmf(counts, years)

    def explained(t):
        def reserve(*more):
            return mixture(stats.norm.sf, 1 - t, -y, *more)

        covariance = 0.04 * mixture(stats.norm.pdf, 1 - t, -y)
        covariance += growth * (reserve(1, 0.01) - reserve()) - reserve(1) + reserve()
        chances = mixture(stats.norm.pdf, t, y) * np.hypot(y[:, 0], 1 / 70) * 0.02
        return chances @ covariance**2 / (0.04 + jumps.cumulant(2))

    points, weights = np.polynomial.legendre.leggauss(16)
    angles = (1 + points) * math.pi / 4  # t = sin² takes the singularities at both ends away
    hedged = math.pi / 4 * weights * np.sin(2 * angles) @ [explained(t) for t in np.sin(angles) ** 2]
    chance = mixture(stats.norm.sf, 1, 0.0)
    result = pa.quadratic_hedge(
        pa.Contract(1, survival=lambda stock: stock > 100),
        0,
        pa.Market(0, pa.Stock(100, volatility=0.2, jumps=jumps)),
        wealth=chance,
        tol=1e-4,
    )
    assert abs(result.value - (chance * (1 - chance) - hedged)) <= result.error


def test_the_indifference_price_equates_the_losses():
    contract, preference = pa.Contract(10, survival=100), pa.Quadratic(2000)
    result = pa.indifference_price(contract, 0.02, JUMPING, preference, policies=50, wealth=500)
    without = pa.quadratic_hedge(pa.Contract(10), 0, JUMPING, wealth=500, profit=2000)
    sold = pa.quadratic_hedge(contract, 0.02, JUMPING, wealth=500 + result.value, policies=50, profit=2000)
    assert result.value > result.reserve
    assert sold.value == pytest.approx(without.value, rel=1e-6)
    assert result.investment == pytest.approx(sold.investment) == pytest.approx(result.strategy())


@pytest.mark.parametrize(("wealth", "message"), [(1400, "cannot be hedged"), (1500, "already reaches")])
def test_where_no_price_exists(wealth, message):
    with pytest.raises(ValueError, match=message):
        pa.indifference_price(
            pa.Contract(10, survival=100), 0.02, SMOOTH, pa.Quadratic(2000), policies=50, wealth=wealth
        )


@pytest.mark.parametrize(
    ("contract", "market", "message"),
    [
        (pa.Contract(5, death=1), pa.Market(0, pa.Stock(1, jumps=pa.Kou(1, 0.5, 1.5, 3))), "no finite variance"),
        (pa.Contract(5, death=1), pa.Market(pa.Vasicek(0.02, 0.03, 0.2, 0.01)), "not random"),
        (pa.Contract(5, death=1), pa.Market(0, pa.Stock(1, 0.05)), "volatility above 0"),
        (pa.Contract(math.inf, death=1), SMOOTH, "finite"),
        (pa.Contract(5, death=put, death_paid="at_term"), SMOOTH, "immediately"),
    ],
)
def test_refusals(contract, market, message):
    with pytest.raises(ValueError, match=message):
        pa.quadratic_hedge(contract, 0.01, market, wealth=0)


def test_an_absurd_sharpe_ratio_and_a_negative_count_are_refused():
    contract, market = pa.Contract(100, survival=1), pa.Market(0.03, pa.Stock(100, 0.3, 0.05))
    with pytest.raises(ValueError, match="Sharpe ratio"):
        pa.quadratic_hedge(contract, 0.01, market, wealth=10, running_weight=1)
    with pytest.raises(ValueError, match="policies must not be negative"):
        pa.quadratic_hedge(contract, 0.01, pa.Market(0.03), wealth=10).strategy(1, policies=[2, -3])
