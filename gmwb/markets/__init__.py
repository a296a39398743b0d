"""Markets, which say how the fund moves under the pricing measure.

Each model has a module, which opens with its equations: `black_scholes.py`, `merton.py`,
`variance_gamma.py`, `heston.py`, `bates.py`, `regimes.py`, `vasicek.py` and `hull_white.py`. The
other modules serve them:

    base.py          What a market must tell the methods. Start here to add a market.
    curves.py        Parameters that step in time.
    yield_curve.py   Today's zero rates.
    on_curves.py     What the markets whose parameters are curves share.
"""
