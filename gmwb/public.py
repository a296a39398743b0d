"""Every public name of `gmwb`, from the module that defines it."""

from gmwb.contracts.account import SURRENDER, State
from gmwb.contracts.amounts import AnyAmount
from gmwb.contracts.by_age import ByAge
from gmwb.contracts.custom import CustomContract
from gmwb.contracts.life_table import LifeTable
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.lives import JointLife, Life
from gmwb.contracts.term import Contract
from gmwb.errors import AccuracyWarning, ConvergenceError, InputError, NoFairFeeError
from gmwb.holders.behaviour import Behaviour, DynamicLapse
from gmwb.holders.preferences import Preferences
from gmwb.induction.control_problem import ControlProblem
from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Method
from gmwb.induction.problem import Period
from gmwb.markets.base import Law, Market
from gmwb.markets.bates import Bates
from gmwb.markets.black_scholes import BlackScholes
from gmwb.markets.curves import Piecewise
from gmwb.markets.heston import Heston
from gmwb.markets.hull_white import HullWhite
from gmwb.markets.merton import Merton
from gmwb.markets.regimes import RegimeSwitching
from gmwb.markets.variance_gamma import VarianceGamma
from gmwb.markets.vasicek import Vasicek
from gmwb.markets.yield_curve import YieldCurve
from gmwb.methods.convolution import Convolution
from gmwb.methods.cos import COS
from gmwb.methods.finite_differences import FD, CrankNicolson
from gmwb.methods.ghqc import GHQC, GHQCM
from gmwb.methods.least_squares import LeastSquares
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.methods.quasi_monte_carlo import QuasiMonteCarlo
from gmwb.numerics.sampling import Estimate
from gmwb.risk.hedging import hedge
from gmwb.risk.outcome import Hedge
from gmwb.risk.scenarios import Scenarios
from gmwb.valuation.fees import fair_fee, fair_withdrawal_rate
from gmwb.valuation.pricing import price
from gmwb.valuation.projection import Projection, project
from gmwb.valuation.proved import FeeBounds, PriceBounds, fair_fee_bounds, price_bounds
from gmwb.valuation.results import FairFee, Greeks, Valuation
from gmwb.valuation.sensitivities import greeks
from gmwb.valuation.simulation import Simulation, simulate
from gmwb.valuation.solution import Solution, solve

__all__ = [
    "COS",
    "FD",
    "GHQC",
    "GHQCM",
    "SURRENDER",
    "AccuracyWarning",
    "AnyAmount",
    "Bates",
    "Behaviour",
    "BlackScholes",
    "ByAge",
    "Contract",
    "ControlProblem",
    "ConvergenceError",
    "Convolution",
    "CrankNicolson",
    "CustomContract",
    "DynamicLapse",
    "Estimate",
    "FairFee",
    "FeeBounds",
    "Greeks",
    "Grid",
    "GridMethod",
    "Hedge",
    "Heston",
    "HullWhite",
    "InputError",
    "JointLife",
    "Law",
    "LeastSquares",
    "Life",
    "LifeTable",
    "LifetimeContract",
    "Market",
    "Merton",
    "Method",
    "MonteCarlo",
    "NoFairFeeError",
    "Period",
    "Piecewise",
    "Preferences",
    "PriceBounds",
    "Projection",
    "QuasiMonteCarlo",
    "RegimeSwitching",
    "Scenarios",
    "Simulation",
    "Solution",
    "State",
    "Valuation",
    "VarianceGamma",
    "Vasicek",
    "YieldCurve",
    "fair_fee",
    "fair_fee_bounds",
    "fair_withdrawal_rate",
    "greeks",
    "hedge",
    "price",
    "price_bounds",
    "project",
    "simulate",
    "solve",
]
