"""Sets American prices beside QuantLib's, for speed, for error, and under Heston's model. Start it with benches/run."""

import argparse
import datetime
import json
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import peers
import QuantLib as ql
from desk import Desk, read, seconds
from harness import service

TODAY = datetime.date(2024, 1, 2)
SPOT, RATE, VOLATILITY = 100.0, 0.04, 0.25
# On Thursdays, and so never after a weekend or a holiday. QuantLib's date is the last chance to exercise, the day before.
EX_DAYS, AMOUNT = [44, 135, 226, 317], 0.5
SESSIONS = [7, 14, 30, 59, 91, 122, 182, 245, 304, 364]
Option = tuple[int, float]


def curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(today(), rate, ql.Actual365Fixed()))


def today() -> ql.Date:
    return ql.Date(TODAY.day, TODAY.month, TODAY.year)


def puts(engine: ql.PricingEngine, options: list[Option], is_american: bool = True) -> Callable[[], np.ndarray]:
    def made(days: int, strike: float) -> ql.VanillaOption:
        expiry = today() + days
        exercise = ql.AmericanExercise(today(), expiry) if is_american else ql.EuropeanExercise(expiry)
        return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)

    def price(option: ql.VanillaOption) -> float:
        option.setPricingEngine(engine)
        return float(option.NPV())

    instruments = [made(*option) for option in options]
    return lambda: np.array([price(option) for option in instruments])


def request(options: list[Option], **more: Any) -> dict[str, Any]:
    rows = [{"type": "put", "strike": at, "expiry": str(TODAY + datetime.timedelta(days))} for days, at in options]
    carry = {"spot": SPOT, "rate": RATE, "dividend_yield": 0, "valuation_date": str(TODAY), "exercise": "american"}
    return carry | {"options": rows} | more


def race(desk: Desk, name: str, has_dividends: bool, peer: ql.PricingEngine, exact: ql.PricingEngine) -> None:
    """Our time is over HTTP, and QuantLib's is in this process. With dividends, every 23rd option is checked."""
    options = [(days, float(strike)) for days in SESSIONS for strike in peers.STRIKES]
    paid = [f"{TODAY + datetime.timedelta(days)}:{AMOUNT}" for days in EX_DAYS if has_dividends]
    body = json.dumps(request(options, model={"type": "black_scholes", "sigma": VOLATILITY}, dividends=paid)).encode()
    theirs = puts(peer, options)
    rounds = [(seconds(lambda: desk.drain("/v1/prices", body), 5), seconds(theirs, 1)) for _ in range(3)]
    stride = 23 if has_dividends else 1
    truth = puts(exact, options[::stride])()
    ours = np.array([row["price"] for row in json.loads(desk.post("/v1/prices", body))["results"]])
    errors = [np.abs(prices[::stride] - truth).max() / SPOT for prices in (ours, theirs())]
    times = [1e3 * statistics.median(side) for side in zip(*rounds)]
    print(f"{name}: ours {times[0]:.1f} ms and {errors[0]:.1e}; QuantLib's {times[1]:.1f} ms and {errors[1]:.1e}")


def heston(desk: Desk) -> None:
    """Our premium at each Heston twin's volatility, less Heston's own by finite differences."""
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    model = ql.HestonModel(ql.HestonProcess(curve(RATE), curve(0), spot, 0.04, 1.5, 0.04, 0.5, -0.7))
    grid = ql.FdHestonVanillaEngine(model, 100, 200, 40)
    for days in (30, 91, 364):
        options = [(days, strike) for strike in (90.0, 95.0, 100.0, 105.0, 110.0, 120.0)]
        theirs = puts(grid, options)() - puts(grid, options, False)()
        body = request(options, exercise="european")
        for row, price in zip(body["options"], puts(ql.AnalyticHestonEngine(model), options, False)()):
            row["price"] = price
        twins = json.loads(desk.post("/v1/implied-volatilities", body))["results"]
        body = request(options)
        for row, twin in zip(body["options"], twins):
            row["implied_vol"] = twin["implied_vol"] or VOLATILITY
        ours = json.loads(desk.post("/v1/implied-volatilities", body))["results"]
        print(days, "days:", *(f"{row['early_exercise_premium']:.3f} ({own:.3f})" for row, own in zip(ours, theirs)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chain", type=read, default="examples/stock.csv", help="one quoted American chain")
    options = parser.parse_args()
    with service(cores="0") as replica:
        desk = Desk(replica)
        desk.time("mark an American chain from nothing", "/v1/marks?save_as=mark", options.chain)
        flat = ql.BlackConstantVol(today(), ql.NullCalendar(), VOLATILITY, ql.Actual365Fixed())
        spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
        process = ql.BlackScholesMertonProcess(spot, curve(0), curve(RATE), ql.BlackVolTermStructureHandle(flat))
        schemes = ql.QdFpAmericanEngine.fastScheme(), ql.QdFpAmericanEngine.highPrecisionScheme()
        race(desk, "1,000 puts", False, *(ql.QdFpAmericanEngine(process, scheme) for scheme in schemes))
        paid = ql.DividendVector([today() + days - 1 for days in EX_DAYS], [AMOUNT] * len(EX_DAYS))
        escrowed = ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), ql.FdBlackScholesVanillaEngine.Escrowed
        grids = [(100, 100), (4000, 1000)]
        engines = (ql.FdBlackScholesVanillaEngine(process, paid, *size, 0, *escrowed) for size in grids)
        race(desk, "with cash dividends", True, *engines)
        heston(desk)


if __name__ == "__main__":
    main()
