"""The value of max(wealth, 1) at maturity in each market, by formulas that share no code with gmwb.

It is a bond and a call. Where the log return is normal, or a mixture of normal ones, that is
Black's formula. Under Heston and Bates it is one integral of the characteristic function.
"""

import math

import numpy as np
from scipy import integrate, special, stats

import gmwb


def floor_value(market, years, fee, wealth):
    """For an array of wealths. The market's parameters are flat."""
    if isinstance(market, gmwb.RegimeSwitching):
        return _two_regimes(market, years, np.asarray(wealth, float) * math.exp(-fee * years))
    forward = np.asarray(wealth, float) * math.exp((market.rate - fee) * years)
    undiscounted = _heston(market, years, forward) if isinstance(market, gmwb.Heston) else 0.0
    for chance, growth, variance in _normal_parts(market, years):
        undiscounted = undiscounted + chance * _black(forward * growth, variance)
    return math.exp(-market.rate * years) * undiscounted


def _black(forward, variance):
    spread = math.sqrt(variance)
    above = np.log(forward) / spread + spread / 2
    return forward * special.ndtr(above) + special.ndtr(spread - above)


def _normal_parts(market, years):
    """The chance of each, its mean growth beside the forward price, and its variance."""
    variance = market.volatility**2 * years
    if isinstance(market, gmwb.Merton):
        jump, mean = market.jump_mean + market.jump_volatility**2 / 2, market.jump_intensity * years
        for count in range(round(3 * mean) + 25):
            growth = math.exp(count * jump - mean * math.expm1(jump))
            yield (
                stats.poisson.pmf(count, mean),
                growth,
                variance + count * market.jump_volatility**2,
            )
    elif isinstance(market, gmwb.HullWhite):

        def further(left):  # the forward price moves with the fund, and against the bond
            decayed = 1 - math.exp(-market.mean_reversion * left)
            bond = market.rate_volatility * decayed / market.mean_reversion
            return bond * (bond + 2 * market.correlation * market.volatility)

        yield 1.0, 1.0, variance + integrate.quad(further, 0, years)[0]
    elif isinstance(market, gmwb.BlackScholes):
        yield 1.0, 1.0, variance


def _two_regimes(market, years, wealth):
    """Given the time spent in each Black-Scholes regime, the log return is normal.

    The time in the first has an atom, for never leaving it, and a density of Bessel functions.
    """
    start = market.regime
    here, there = market.regimes[start], market.regimes[1 - start]
    out, back = market.switch_rates[start][1 - start], market.switch_rates[1 - start][start]
    points, weights = np.polynomial.legendre.leggauss(200)
    stay, away = years * (1 + points) / 2, years * (1 - points) / 2
    z = 2 * np.sqrt(out * back * stay * away)
    density = out * special.i0(z) + np.sqrt(out * back * stay / away) * special.i1(z)
    chances = years / 2 * weights * density * np.exp(-out * stay - back * away)
    total = 0.0
    for chance, t in [*zip(chances, stay, strict=True), (math.exp(-out * years), years)]:
        growth = math.exp(here.rate * t + there.rate * (years - t))
        variance = here.volatility**2 * t + there.volatility**2 * (years - t)
        total = total + chance * _black(wealth * growth, variance) / growth
    return total


def _heston(market, years, forward):
    """By Lewis's contour, on which the integrand is smooth and even, so a plain sum serves."""
    kappa, eta, step = market.mean_reversion, market.variance_volatility, 0.08
    u = step * np.arange(100_000)
    pull = kappa - market.correlation * eta * (0.5 + 1j * u)
    root = np.sqrt(pull**2 + eta**2 * (u**2 + 0.25))
    decay = np.exp(-root * years)
    divisor = ((root + pull) + (root - pull) * decay) / (2 * root)
    by_today = -(u**2 + 0.25) * (1 - decay) / (2 * root * divisor)
    by_mean = kappa / eta**2 * ((pull - root) * years - 2 * np.log(divisor))
    terms = np.exp(market.volatility**2 * by_today + market.long_volatility**2 * by_mean)
    if isinstance(market, gmwb.Bates):
        power, mean, variance = 0.5 + 1j * u, market.jump_mean, market.jump_volatility**2
        one_jump = np.exp(power * mean + power**2 * variance / 2) - 1
        compensated = one_jump - power * math.expm1(mean + variance / 2)
        terms *= np.exp(market.jump_intensity * years * compensated)
    terms[0] /= 2
    matter = np.abs(terms) > 1e-16
    waves = np.exp(1j * np.multiply.outer(np.log(forward), u[matter]))
    least = np.sqrt(forward) * step / math.pi * (waves @ (terms / (u**2 + 0.25))[matter]).real
    return forward + 1 - least


def vasicek_period(market, rate, years):
    """Vasicek's bond as minus its log, and the variance of the fund in units of that bond."""
    kappa, eta, sigma = market.mean_reversion, market.rate_volatility, market.volatility
    b = (1 - math.exp(-kappa * years)) / kappa
    of_integral = eta**2 / kappa**2 * (years - b - kappa * b**2 / 2)
    interest = market.long_rate * (years - b) + rate * b - of_integral / 2
    shared = 2 * market.correlation * sigma * eta * (years - b) / kappa
    return interest, sigma**2 * years + shared + of_integral
