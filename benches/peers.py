"""The peers' workloads. Each prices the standard chain under Heston's model, and returns call prices."""

from typing import Callable

import numpy as np
import pyfeng
import QuantLib as ql
from arch import arch_model

DAYS = [5, 10, 21, 42, 63, 84, 126, 168, 210, 252]
STRIKES = np.linspace(80, 120, 100)
SPOT, RATE = 100.0, 0.02
V0, KAPPA, THETA, XI, RHO = 0.0175, 1.5768, 0.0398, 0.5751, -0.5711
# Whole calendar days, so that every peer sees the same maturities.
CALENDAR_DAYS = [round(days * 365 / 252) for days in DAYS]

Workload = Callable[[], np.ndarray]


def quantlib(make_engine: Callable[[ql.HestonModel], ql.PricingEngine] = ql.ExponentialFittingHestonEngine) -> Workload:
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2024)
    rate, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, 0.0))
    process = ql.HestonProcess(rate, dividends, ql.QuoteHandle(ql.SimpleQuote(SPOT)), V0, KAPPA, THETA, XI, RHO)
    engine = make_engine(ql.HestonModel(process))
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days))
        for days in CALENDAR_DAYS
        for strike in STRIKES
    ]

    def price(option: ql.VanillaOption) -> float:
        # Setting the engine discards the cached price.
        option.setPricingEngine(engine)
        return option.NPV()

    return lambda: np.array([price(option) for option in options])


def exact() -> np.ndarray:
    """Adaptive integration, as the yardstick of the peers' errors."""
    return quantlib(lambda model: ql.AnalyticHestonEngine(model, 1e-13, 1_000_000))()


def pyfeng_cos() -> Workload:
    model = pyfeng.HestonCos(V0, vov=XI, mr=KAPPA, rho=RHO, theta=THETA, intr=RATE)
    model.n_cos, model.pricing_formula = 256, "lefloch"
    return lambda: np.concatenate([model.price(STRIKES, SPOT, days / 365) for days in CALENDAR_DAYS])


def gjr_fit(returns: np.ndarray) -> Workload:
    return lambda: arch_model(100 * returns, p=1, o=1, q=1).fit(disp="off").std_err.to_numpy()
