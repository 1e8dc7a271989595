#!/usr/bin/env python3
"""Makes Smilecast's fitted constants again from your own data, and prints them as JSON. docs/markets.md explains each."""

import argparse
import json
import pathlib
import random
import sys
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd
from harness import ROOT, call, service

Json = dict[str, Any]
PRESETS = json.loads((ROOT / "src/market/presets.json").read_text())
HEDGE_CONSTANTS = ("hedge_share", "hedge_tilt", "hedge_fade")
# Each one's step in a search, and its range.
ROLL_CONSTANTS = {
    "fade_power": (0.1, 0, 2),
    "fade_steps": (1, 1, 5000),
    "sticky_share": (0.1, -3, 3),
    "longest_slide": (0.1, 0.01, 10),
    "level_slide": (0.1, -2, 2),
    "call_widening": (0.1, 0, 2),
    "steepening": (0.05, -1, 1),
    "wing_damping": (0.2, -2, 2),
    "crisis_persistence": (0.2, 0, 1),
}


class Refused(Exception):
    """The service's reason for giving no result."""


def ask(port: int, method: str, path: str, body: bytes | None = None, **query: Any) -> Json:
    fields = {name: json.dumps(value) if isinstance(value, dict) else value for name, value in query.items() if value}
    status, reply, job = call(port, method, f"/v1/{path}?{urlencode(fields)}", body, Prefer="wait=250")
    while status == 202:
        status, reply, _ = call(port, "GET", f"{job}/result", Prefer="wait=250")
    if status not in (200, 201):
        raise Refused(json.loads(reply)["detail"] if status else "the service did not answer")
    return json.loads(reply)


def read_market(path: pathlib.Path | None) -> Json:
    """A whole description: the file's members, over those of its base."""
    stated = json.loads(path.read_text(encoding="utf-8-sig")) if path else {}
    base = PRESETS[stated.pop("base", "cboe")]
    merged = {name: base[name] | stated.get(name, {}) for name in ("clock", "dynamics")}
    return base | stated | merged


def clock(options: argparse.Namespace, market: Json, _: int) -> Json:
    """Each part's mean share of its day's squared returns. Shares, and not sums, keep one wild day from ruling."""
    table = pd.read_csv(options.prices, encoding="utf-8-sig").rename(columns=lambda name: name.strip().lower())
    stamps = table["date"] + " " + table["time"] if {"date", "time"} <= set(table) else table.iloc[:, 0]
    column = next((name for name in ("price", "open", "close") if name in table), None)
    if column is None:
        raise Refused("the prices need a column called price, open or close")
    times = pd.DatetimeIndex(pd.to_datetime(stamps))
    if times.tz is not None:
        times = times.tz_convert(market["time_zone"]).tz_localize(None)
    prices = pd.Series(pd.to_numeric(table[column]).to_numpy(), times).dropna().sort_index(kind="stable")
    if (prices <= 0).any():
        raise Refused(f"the price at {prices.idxmin()} is not positive")
    opens, closes = (pd.Timedelta(f"{market[name]}:00"[:8]) for name in ("session_open", "session_close"))
    part = (closes - opens) / options.parts

    shares, nights, sessions, last = [], [], [], None
    for day, logs in np.log(prices).groupby(prices.index.normalize()):
        logs = logs[(logs.index >= day + opens) & (logs.index <= day + closes)]
        # A return belongs to the part in which it ends.
        parts = np.ceil((logs.index[1:] - day - opens) / part).astype(int) - 1
        variances = np.bincount(np.maximum(parts, 0), np.diff(logs) ** 2, options.parts)
        if not variances.all():
            last = None
            continue
        shares.append(variances / variances.sum())
        # A weekend with a holiday is the longest night.
        if last is not None and day - last[0] <= pd.Timedelta(days=4):
            nights.append((logs.iloc[0] - last[1]) ** 2)
            sessions.append(variances.sum())
        last = (day, logs.iloc[-1])
    if not nights:
        raise Refused("it needs two whole sessions in a row, with a price change in each part")
    print(f"{len(shares)} whole sessions and {len(nights)} nights", file=sys.stderr)
    night_share = sum(nights) / (sum(nights) + sum(sessions))
    fitted = {"night_share": round(night_share, 3), "session_shares": np.mean(shares, axis=0).round(3).tolist()}
    return market | {"clock": fitted}


def dynamics(options: argparse.Namespace, market: Json, port: int) -> Json:
    """Minimises the next day's errors. The hedge's constants move only its error, and the roll's only the roll's."""
    quotes = options.quotes.read_bytes()
    known: dict[str, tuple[float, float]] = {}

    def errors(constants: Json) -> tuple[float, float]:
        key = json.dumps(constants)
        if key not in known:
            tried = market | {"dynamics": constants}
            reply = ask(port, "POST", "evaluations", quotes, marks="true", market=tried, **shared(options))
            if reply["hedges"]["hedge_delta"] is None:
                raise Refused("no option is quoted on two dates in a row")
            known[key] = reply["hedges"]["hedge_delta"], reply["results"][-1]["iv_rmse"]
            print(key, "hedge {:.3f}, roll {:.5f}".format(*known[key]), file=sys.stderr)
        return known[key]

    # The hedge is linear in its constants, so its squared error is a quadratic that a few points determine.
    best = dict(market["dynamics"])
    unit = np.eye(len(HEDGE_CONSTANTS))

    def squared(point: np.ndarray) -> float:
        return errors(best | dict(zip(HEDGE_CONSTANTS, point.tolist())))[0]

    slopes = np.array([squared(axis) - squared(-axis) for axis in unit]) / 2
    curvature = [[squared(a + b) - squared(a) - squared(b) + squared(0 * a) for a in unit] for b in unit]
    fitted = np.linalg.lstsq(curvature, -slopes, rcond=None)[0].clip(-3, 3).round(2)
    best |= dict(zip(HEDGE_CONSTANTS, fitted.tolist()))

    # One pass of coordinate descent, in steps as fine as a few weeks of quotes can tell apart.
    for name, (step, least, most) in ROLL_CONSTANTS.items():
        for _ in range(options.steps):
            around = (round(min(max(best[name] + by, least), most), 2) for by in (0, -step, step))
            best = min((best | {name: value} for value in around), key=lambda constants: errors(constants)[1])
    return market | {"dynamics": best}


def shared(options: argparse.Namespace) -> Json:
    return {"series": options.daily and "daily", "until": options.until}


def rounded(model: Json) -> Json:
    return {name: value if name == "type" else float(f"{value:.6g}") for name, value in model.items()}


def recipes(options: argparse.Namespace, market: Json, port: int) -> Json:
    """Calibrates from today's starts, with a pull that only settles what the quotes leave open."""
    present = json.loads((ROOT / "src/estimation/recipes.json").read_text())
    quotes = options.quotes.read_bytes()
    ways: dict[str, Json] = {
        "from_history": {"anchor": "none", **shared(options)},
        "anchored": {"anchor": "vix", **shared(options)},
        # These start from the long-run state, and so serve callers who have no history.
        "spx": {"until": options.until},
        "with_vix": {"until": options.until},
        "stock": {"until": options.until},
    }
    fitted = {}
    for name in options.names:
        start = {"model": present[name]} if "anchor" in ways[name] else {}
        reply = ask(port, "POST", "calibrations", quotes, market=market, regularisation=0.1, **start, **ways[name])
        if reply["model"]["type"] != present[name]["type"]:
            raise Refused("`with_vix` needs quotes on VIX, and the other recipes need quotes without them")
        print(f"{name}: {100 * reply['iv_rmse']:.2f} points", file=sys.stderr)
        fitted[name] = rounded(reply["model"])
    return present | fitted


def starts(options: argparse.Namespace, market: Json, port: int) -> list[Json]:
    """Calibrates each model from its fit and from scattered copies of that, and keeps the two best optima."""
    quotes, draws, kept = options.quotes.read_bytes(), random.Random(0), []
    for name in options.models:
        fit = ask(port, "POST", "fits", b"{}", type=name, market=market, **shared(options))
        centre = (fit["constrained"] or fit)["model"]
        optima: dict[float, Json] = {}
        for attempt in range(options.tries):
            start = {
                key: value if key in ("type", "lambda") or attempt == 0 else value * draws.lognormvariate(0, 0.5)
                for key, value in centre.items()
            }
            fields = {"model": start, "market": market, "anchor": "none", "one_start": "true", **shared(options)}
            try:
                reply = ask(port, "POST", "calibrations", quotes, **fields)
            except Refused:
                # A scattered start may break the model's constraints.
                if attempt == 0:
                    raise
                continue
            optima[round(100 * reply["iv_rmse"], 2)] = reply["model"]
        print(f"{name}: optima at {sorted(optima)} points", file=sys.stderr)
        kept += [optima[error] for error in sorted(optima)[:2]]
    return kept


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    of = {}
    for fitter in (clock, dynamics, recipes, starts):
        command = of[fitter.__name__] = commands.add_parser(fitter.__name__, help=fitter.__doc__)
        command.set_defaults(fitter=fitter, daily=None)
        command.add_argument("--market", type=pathlib.Path, help="a market's description; by default Cboe's")
        if fitter is not clock:
            command.add_argument("quotes", type=pathlib.Path, help="chains of several dates")
            command.add_argument("--daily", type=pathlib.Path, required=fitter is starts, help="a daily history")
            command.add_argument("--until", help="the last quote date to use")
    of["clock"].add_argument("prices", type=pathlib.Path, help="CSV: a timestamp, or a date and a time, and a price")
    of["clock"].add_argument("--parts", type=int, default=13, choices=range(1, 101), metavar="N", help="of a session")
    of["dynamics"].add_argument("--steps", type=int, default=4, help="the most that each of the roll's constants takes")
    names = ["from_history", "anchored", "spx", "with_vix", "stock"]
    of["recipes"].add_argument("--names", nargs="+", choices=names, default=names[:3])
    of["starts"].add_argument("--models", nargs="+", required=True)
    of["starts"].add_argument("--tries", type=int, default=20)
    options = parser.parse_args()
    try:
        market = read_market(options.market)
        with service() as replica:
            if options.daily:
                ask(replica.port, "PUT", "series/daily", options.daily.read_bytes(), market=market)
            print(json.dumps(options.fitter(options, market, replica.port), indent=2))
    except (Refused, OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
