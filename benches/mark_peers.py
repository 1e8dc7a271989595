#!/usr/bin/env python3
"""Fits one day's chain with our mark, raw SVI, Andreasen-Huge and SANOS, and prints a table.

Every method gets the same live quotes, forwards and discounts, and is judged from its prices by the same code.
The subset, for peers that cannot finish the whole, is every fifth of the expiries with at most 200 live quotes.
Only the fit is timed. Needs Linux, the release build, cargo, NumPy, SciPy and QuantLib.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import QuantLib as ql
from scipy.optimize import least_squares
from scipy.special import ndtr

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "checks"))

from harness import service
from marks import MONEYNESS, TOLERANCE, Row, ask, days_of, expiry_of, is_live

DENSITY_POINTS = 500
METHODS = ["mark", "svi", "andreasen-huge", "sanos"]


class Smile:
    """One expiry's live quotes, as undiscounted calls on a forward of 1."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = sorted(rows, key=lambda row: row["strike"])
        self.years, self.forward = rows[0]["years"], rows[0]["forward"]
        self.unit = self.forward * np.exp(-rows[0]["rate"] * self.years)
        self.strikes = self.column("strike") / self.forward
        self.bids, self.asks = (self.column(side) / self.unit + intrinsic(self.strikes) for side in ("bid", "ask"))
        self.vols = self.column("market_implied_vol")
        self.density_strikes = np.linspace(self.strikes[0], self.strikes[-1], DENSITY_POINTS)
        # Where each method is asked for calls: the quotes, the grid for breaches, and the grid for the density.
        self.probes = np.concatenate([self.strikes, MONEYNESS, self.density_strikes])

    def column(self, name: str) -> np.ndarray:
        return np.array([row[name] for row in self.rows], dtype=float)


@dataclass
class Fit:
    calls: list[np.ndarray]
    seconds: float
    cpu_seconds: float


Method = Callable[[list[Smile]], Fit]


def intrinsic(strikes: np.ndarray) -> np.ndarray:
    return np.maximum(1 - strikes, 0)


def black(strikes: np.ndarray, variance: np.ndarray) -> np.ndarray:
    deviation = np.sqrt(np.maximum(variance, 1e-16))
    d1 = deviation / 2 - np.log(strikes) / deviation
    return ndtr(d1) - strikes * ndtr(d1 - deviation)


def stopwatch(cpu: Callable[[], float] = time.process_time) -> Callable[[], tuple[float, float]]:
    started, used = time.perf_counter(), cpu()
    return lambda: (time.perf_counter() - started, cpu() - used)


def mark(smiles: list[Smile]) -> Fit:
    """Timed over HTTP on a fresh server, with the calibration of the prior."""
    terms = ["spot", "expiry", "settlement", "forward", "rate"]
    fields = terms + ["strike", "type", "bid", "ask"]
    options = [{name: row[name] for name in fields} for smile in smiles for row in smile.rows]
    request = {"save_as": "mark", "valuation_time": smiles[0].rows[0]["valuation_time"], "options": options}
    with service() as replica:
        status = Path(f"/proc/{replica.process.pid}/stat")
        elapsed = stopwatch(lambda: sum(map(int, status.read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK"))
        ask(replica.port, "/v1/marks", request)
        times, calls = elapsed(), []
        for smile in smiles:
            shared = {name: smile.rows[0][name] for name in terms}
            options = [shared | {"strike": k * smile.forward, "type": "put" if k < 1 else "call"} for k in smile.probes]
            rows = ask(replica.port, "/v1/prices", {"parameter_set": "mark", "options": options})["results"]
            calls.append(np.array([row["price"] for row in rows]) / smile.unit + intrinsic(smile.probes))
    return Fit(calls, *times)


def svi_variance(parameters: np.ndarray, strikes: np.ndarray) -> np.ndarray:
    """Raw SVI, with the least variance in place of a, so that a bound keeps it positive."""
    least, b, rho, m, sigma = parameters
    shifted = np.log(strikes) - m
    return least + b * (rho * shifted + np.hypot(shifted, sigma) - sigma * np.sqrt(1 - rho * rho))


def svi_slice(smile: Smile, loss: str) -> np.ndarray:
    """The best of six starts, on price errors in half spreads."""
    mids, halves = (smile.bids + smile.asks) / 2, np.maximum(smile.asks - smile.bids, 0.01 / smile.unit) / 2
    width = smile.vols[np.argmin(abs(smile.strikes - 1))] * np.sqrt(smile.years)
    scale = np.array([width * width, width, 1, width, width])
    bounds = np.array([[0, 0, -0.9999, -5, 1e-5], [10, 2, 0.9999, 5, 10]]) / scale

    def errors(scaled: np.ndarray) -> np.ndarray:
        return (black(smile.strikes, svi_variance(scaled * scale, smile.strikes)) - mids) / halves

    starts = [[0.6, 0.5, rho, m, sigma] for rho in (-0.7, 0.0) for m, sigma in ((0, 0.5), (0.5, 1), (1.5, 2))]
    fits = [least_squares(errors, start, bounds=bounds, loss=loss, max_nfev=200) for start in starts]
    return min(fits, key=lambda fit: fit.cost).x * scale


def svi(smiles: list[Smile], loss: str = "linear") -> Fit:
    elapsed = stopwatch()
    slices = [svi_slice(smile, loss) for smile in smiles]
    times = elapsed()
    return Fit([black(smile.probes, svi_variance(own, smile.probes)) for smile, own in zip(smiles, slices)], *times)


def andreasen_huge(smiles: list[Smile]) -> Fit:
    """On 2,000 points, since the default 500 are further apart than the strikes, and fit far worse."""
    peer = ql.AndreasenHugeVolatilityInterpl
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2024)
    # QuantLib's expiries are dates, so AM and PM ones are moved a day apart, each keeping its total variance.
    days = list(itertools.accumulate((max(1, round(365 * s.years)) for s in smiles), lambda a, b: max(a + 1, b)))
    quotes = ql.CalibrationSet()
    for smile, day in zip(smiles, days):
        for strike, vol in zip(smile.strikes, smile.vols * np.sqrt(smile.years * 365 / day)):
            payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < 1 else ql.Option.Call, strike)
            quotes.push_back((ql.VanillaOption(payoff, ql.EuropeanExercise(today + day)), ql.SimpleQuote(vol)))
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    probes = np.concatenate([smile.probes for smile in smiles])
    grid = (2000, probes.min() / 2, probes.max() * 2)
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    elapsed = stopwatch()
    surface = peer(quotes, spot, zero, zero, peer.PiecewiseConstant, peer.Call, *grid)
    surface.calibrationError()
    times = elapsed()
    calls = [[surface.optionPrice(day / 365, k, ql.Option.Call) for k in s.probes] for s, day in zip(smiles, days)]
    return Fit([np.array(own) for own in calls], *times)


def build_sanos() -> Path:
    target = Path(os.environ.get("CARGO_TARGET_DIR", HERE.parent / "target/sanos")).resolve()
    subprocess.run(["cargo", "build", "--quiet", "--release", "--target-dir", target], cwd=HERE / "sanos", check=True)
    return target / "release/sanos-peer"


def sanos(smiles: list[Smile], program: Path, eta: float) -> Fit:
    book = [(s.years, np.column_stack([s.strikes, s.bids, s.asks]).tolist(), s.probes.tolist()) for s in smiles]
    done = subprocess.run([program], input=json.dumps([eta, book]), capture_output=True, text=True, check=False)
    if done.returncode == -signal.SIGKILL:
        # It ran out of time, which report_within learns from how this process ends.
        signal.raise_signal(signal.SIGKILL)
    if done.returncode:
        raise RuntimeError(done.stderr.partition("\n")[0])
    calls, seconds, cpu_seconds = json.loads(done.stdout)
    return Fit([np.array(own) for own in calls], seconds, cpu_seconds)


def cells(smiles: list[Smile], fit: Fit) -> list[str]:
    inside, grids, peaks = [], [], []
    for smile, calls in zip(smiles, fit.calls):
        assert np.isfinite(calls).all(), "a price is not finite"
        quoted, grid, fine = np.split(calls, [len(smile.strikes), -DENSITY_POINTS])
        inside += list((smile.bids - TOLERANCE <= quoted) & (quoted <= smile.asks + TOLERANCE))
        grids.append(grid)
        # The density of the log return, up to a factor, between the lowest and the highest live strike.
        density = np.pad(np.diff(fine, 2) * smile.density_strikes[1:-1], 1)
        peaks.append(abs(np.diff(density)).sum() <= 1.05 * 2 * density.max())
    butterflies, calendars = np.diff(grids, 2, axis=1), np.diff(grids, axis=0)
    breaches = [f"{(values < -TOLERANCE).sum():,}" for values in (butterflies, calendars)]
    times = [f"{fit.seconds:.1f}", f"{fit.cpu_seconds:.1f}"]
    return [f"{np.mean(inside):.2%}", *breaches, f"{np.mean(peaks):.0%}", *times]


def report(name: str, method: Method, smiles: list[Smile]) -> None:
    try:
        row = cells(smiles, method(smiles))
    except (RuntimeError, MemoryError) as error:
        row = [f"Failed: {error}"] + ["-"] * 5
    print("| " + " | ".join([name, *row]) + " |", flush=True)


def report_within(seconds: int, gigabytes: float, name: str, method: Method, smiles: list[Smile]) -> None:
    """Runs a peer in a process of its own, since neither QuantLib nor the crate can be interrupted."""

    def limited() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        report(name, method, smiles)

    process = multiprocessing.get_context("fork").Process(target=limited)
    process.start()
    process.join()
    if process.exitcode:
        reason = f"Unfinished after {seconds} CPU seconds" if process.exitcode == -signal.SIGKILL else "Failed"
        print("| " + " | ".join([name, reason] + ["-"] * 5) + " |", flush=True)


def smiles_of(chain: bytes) -> list[Smile]:
    """The live quotes, with the forwards and rates that a mark of the whole chain finds."""
    with service() as replica:
        ask(replica.port, "/v1/marks?save_as=whole", chain)
        priced = ask(replica.port, "/v1/prices?parameter_set=whole", chain)
    live = [row | {"valuation_time": priced["valuation_time"]} for row in priced["results"] if is_live(row)]
    return [Smile(list(rows)) for _, rows in itertools.groupby(sorted(live, key=expiry_of), expiry_of)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="quotes, as checks/marks.py reads them")
    parser.add_argument("--date", required=True, help="the quote date, as 2026-07-28")
    parser.add_argument("--parts", nargs="+", choices=["whole", "subset"], default=["whole", "subset"])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seconds", type=int, default=120, help="the CPU time that a peer may take")
    parser.add_argument("--gigabytes", type=float, default=8, help="the address space that a peer may take")
    arguments = parser.parse_args()
    chains = [day for day in days_of(arguments.file) if day.splitlines()[1].startswith(arguments.date.encode())]
    if len(chains) != 1:
        parser.error(f"{arguments.file} has no chain of {arguments.date}")
    whole = smiles_of(chains[0])
    parts = {"whole": whole, "subset": [smile for smile in whole if len(smile.rows) <= 200][2::5]}
    peers: dict[str, Method] = {}
    if "svi" in arguments.methods:
        peers |= {"Raw SVI, least squares": svi, "Raw SVI, Cauchy loss": partial(svi, loss="cauchy")}
    if "andreasen-huge" in arguments.methods:
        peers["Andreasen-Huge"] = andreasen_huge
    if "sanos" in arguments.methods:
        # The best smoothing of 0.02, 0.06, 0.12 and the default 0.25, on one day's subset.
        peers["SANOS"] = partial(sanos, program=build_sanos(), eta=0.12)
    for part in arguments.parts:
        smiles = parts[part]
        listed = "" if part == "whole" else ": " + ", ".join(" ".join(expiry_of(smile.rows[0])) for smile in smiles)
        print(f"\n{sum(len(smile.rows) for smile in smiles):,} quotes of {len(smiles)} expiries{listed}\n")
        print("| Method | Inside | Butterflies | Calendars | One peak | Seconds | CPU seconds |")
        print("|---" * 7 + "|", flush=True)
        if "mark" in arguments.methods:
            report("Mark", mark, smiles)
        for name, method in peers.items():
            report_within(arguments.seconds, arguments.gigabytes, name, method, smiles)


if __name__ == "__main__":
    main()
