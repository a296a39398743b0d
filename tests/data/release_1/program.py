"""A program against the names of release 1. It prints what it finds, as JSON."""

import json
from dataclasses import dataclass

import numpy as np

import gmwb
from gmwb import workbench


@dataclass(frozen=True, kw_only=True)
class Slices(gmwb.GridMethod):
    def operator(self, grid, period):
        law, wealth = period.law, grid.wealth
        shocks = np.linspace(-6, 6, 121)
        weights = law.discount * np.exp(-(shocks**2) / 2) / np.exp(-(shocks**2) / 2).sum()
        ends = wealth[:, None] * np.exp(law.mean + law.deviation * shocks - period.charge)
        return lambda values: np.stack([np.interp(ends, wealth, v) @ weights for v in values.T], 1)


@dataclass(frozen=True)
class Twin(gmwb.Market):
    rate: float
    volatility: float

    def law(self, start, length):
        return gmwb.BlackScholes(rate=self.rate, volatility=self.volatility).law(start, length)


life = gmwb.Life(age=70, table=gmwb.LifeTable.gompertz_makeham(constant=0.001))
terms = gmwb.Contract(
    withdrawal_rate=0.125,
    withdrawals_per_year=2,
    penalty={0: 0.08, 3: 0.04},
    surrender=True,
    life=life,
    death_benefit="guarantee",
)
plain = gmwb.Contract(withdrawal_rate=0.25, premium=2.0)
market = gmwb.BlackScholes(rate=0.04, volatility=0.22)
jumps = gmwb.Merton(
    rate=0.04, volatility=0.15, jump_intensity=0.2, jump_mean=-0.2, jump_volatility=0.1
)
rates = gmwb.Vasicek(
    rate=0.04,
    volatility=0.2,
    mean_reversion=0.2,
    long_rate=0.05,
    rate_volatility=0.01,
    correlation=-0.2,
)
state = gmwb.State(time=1.2, wealth=0.7, guarantee=0.8)
methods = gmwb.Convolution(resolution=2), gmwb.GHQC(), gmwb.GHQCM(), gmwb.CrankNicolson(), Slices()
paths = gmwb.MonteCarlo(paths=20_000, seed=5, control_variate=True)
solution = gmwb.solve(terms, market, fee=0.02)
books = gmwb.simulate(plain, market, fee=0.02, strategy=lambda t, w, a: a / 9, paths=2000, seed=3)

found = {type(m).__name__: gmwb.price(terms, market, fee=0.02, method=m).value for m in methods}
found |= vars(gmwb.greeks(plain, Twin(0.04, 0.22), fee=0.02, state=state))
found |= {name: getattr(books, name) for name in ("fees", "penalties", "guarantee_payments")}
found |= {f"flow of {name}": flows[3] for name, flows in books.cash_flows.items()}
found |= {
    "fee": gmwb.fair_fee(terms, jumps, strategy="bang-bang", tolerance_bp=0.1).fee,
    "random rate": gmwb.solve(plain, rates, fee=0.02).value_before(1, 1.2, 1.5, rate=0.045),
    "paths": gmwb.price(plain, market, fee=0.02, strategy="static", method=paths).value,
    "surrenders": solution.withdrawal(4, 3.0, 0.5) == gmwb.SURRENDER,
    "surface": workbench.surface(solution, 2, wealth=[0.5])["value"].sel(guarantee=0.75).item(),
    "history": workbench.history(books)["depleted"][-1],
}
print(json.dumps({name: float(x) for name, x in found.items() if x is not None}, indent=1))
