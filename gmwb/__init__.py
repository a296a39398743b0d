"""Pricing of variable annuities with a Guaranteed Minimum Withdrawal Benefit (GMWB).

Describe a contract and a market, and then ask for a price, a fair fee, greeks or a hedge:

>>> import gmwb
>>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=4, penalty=0.10)
>>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
>>> print(f"{gmwb.fair_fee(contract, market).fee_bp:.1f} bp")
135.9 bp

The public names are those that `public.py` lists, and those in `gmwb.workbench` (sweeps, plots and
comparisons) and `gmwb.textbook` (the four methods of Luo and Shevchenko's paper, in plain NumPy).
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

__version__ = "4.0.0"

if TYPE_CHECKING:
    from gmwb.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        """Load the library on first use, so that the command can catch a Ctrl-C while it loads."""
        if name.isidentifier() and find_spec(f"gmwb.{name}"):
            return import_module(f"gmwb.{name}")
        public = import_module("gmwb.public")
        for known in (*public.__all__, "__all__"):
            globals().setdefault(known, getattr(public, known))
        if name not in globals():
            raise AttributeError(f"module 'gmwb' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals(), "textbook", "workbench"})
