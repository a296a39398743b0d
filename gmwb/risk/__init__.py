"""Delta hedging: what an insurer gains or loses when its hedge meets the real world.

hedging.py    `hedge`, which keeps the insurer's books and its holding along each path
deltas.py     The liability and its delta, at any time and in any state
worlds.py     What the fund really does: it follows a market, or a user's scenarios
scenarios.py  `Scenarios`, a user's own paths of the fund, and the checks on them
outcome.py    `Hedge`, the result, with the value at risk and the tail expectation of the loss
"""
