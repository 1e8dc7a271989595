#!/usr/bin/env python3
"""Marks under stress, for docs/accuracy.md: rolled over the days on which VIX jumped, and cut to a few random mids."""

import argparse
import math
import pathlib
import random
import statistics
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
from harness import service
from marks import Row, ask, is_live

CONTRACT = ("type", "strike", "expiry", "settlement")
LEAST_TICK = 0.05


def chains_by_date(path: pathlib.Path) -> dict[str, bytes]:
    table = pd.read_csv(path, dtype=str, encoding="utf-8-sig")
    dates = pd.to_datetime(table["quote_date" if "quote_date" in table else "quotedate"]).dt.strftime("%Y-%m-%d")
    return {date: rows.to_csv(index=False).encode() for date, rows in table.groupby(dates)}


def is_core_maturity(row: Row) -> bool:
    return bool(10 <= 365 * row["years"] <= 365)


def quotes_of(port: int, chain: bytes) -> list[Row]:
    rows = ask(port, "/v1/implied-volatilities", chain)["results"]
    return [row for row in rows if row["bid"] and row["ask"] and row["years"]]


def roll_errors(port: int, earlier: bytes, later: bytes, date: str, vix_ratio: float) -> list[float]:
    """The errors in volatility of one day's mark on about 150 of a later day's core quotes."""
    core = [row for row in quotes_of(port, later) if is_live(row) and row["implied_vol"] and is_core_maturity(row)]
    core = sorted((row for row in core if 0.8 <= row["strike"] / row["spot"] <= 1.2), key=lambda row: row["years"])
    core = core[:: max(1, len(core) // 150)]
    if not core or not quotes_of(port, earlier):
        return []
    level = ask(port, "/v1/marks?save_as=earlier", earlier)["vix"]
    request = {"parameter_set": "earlier", "valuation_date": date, "spot": core[0]["spot"]}
    # The move of the spot is measured by the nearest forward, since a file's own spot may be stale.
    nearest = ask(port, "/v1/prices", request | {"options": [{name: core[0][name] for name in CONTRACT}]})
    request["spot"] *= core[0]["forward"] / nearest["results"][0]["forward"]
    options = [{name: row[name] for name in (*CONTRACT, "forward", "rate")} for row in core]
    rolled = ask(port, "/v1/prices", request | {"options": options, "vix": level * vix_ratio})["results"]
    return [own["implied_vol"] - row["implied_vol"] for own, row in zip(rolled, core) if own["implied_vol"]]


def jumps(options: argparse.Namespace, port: int) -> None:
    vix = pd.read_csv(options.vix, index_col="date")["vix"].dropna()
    chains = chains_by_date(options.quotes[0])
    sessions = list(vix.index)
    pairs = [
        (earlier, later)
        for at, earlier in enumerate(sessions)
        for later in sessions[at + 1 : at + 1 + options.sessions]
        if earlier in chains and later in chains and vix[later] >= options.rise * vix[earlier]
    ]
    by_pair = [own for a, b in pairs if (own := roll_errors(port, chains[a], chains[b], b, vix[b] / vix[a]))]
    errors = [error for own in by_pair for error in own]
    print(f"{len(by_pair)} pairs: {100 * math.sqrt(statistics.fmean(error**2 for error in errors)):.2f} points")


def thin_chain(whole: Row, quotes: list[Row], draws: random.Random) -> list[Row]:
    """Random mids, and four far quotes at the least tick, of which about half are alone in their expiries."""
    drawn = draws.sample(quotes, min(len(quotes), draws.choice([200, 300, 500])))
    thin = [{name: row[name] for name in CONTRACT} | {"price": (row["bid"] + row["ask"]) / 2} for row in drawn]
    for expiry in draws.sample(whole["results"], min(4, len(whole["results"]) // 2)):
        if draws.random() < 0.5:
            thin = [row for row in thin if row["expiry"] != expiry["expiry"]]
        kind, share = ("put", draws.uniform(0.1, 0.5)) if expiry["years"] < 0.3 else ("call", draws.uniform(2, 3))
        far = {"type": kind, "strike": 5 * round(whole["spot"] * share / 5), "price": LEAST_TICK}
        thin.append(far | {"expiry": expiry["expiry"], "settlement": expiry["settlement"]})
    return thin


def thin(options: argparse.Namespace, port: int) -> None:
    chains = [chain for path in options.quotes for chain in spread_out(list(chains_by_date(path).values()))]
    wholes = [(ask(port, "/v1/marks", chain), quotes_of(port, chain)) for chain in chains]

    def worst_gap(seed: int) -> float:
        whole, quotes = wholes[seed % len(wholes)]
        request = {name: whole[name] for name in ("spot", "valuation_time")}
        marked = ask(port, "/v1/marks", request | {"quotes": thin_chain(whole, quotes, random.Random(seed))})
        truth = {(row["expiry"], row["settlement"]): row["atm_vol"] for row in whole["results"]}
        core = filter(is_core_maturity, marked["results"])
        return max(100 * abs(row["atm_vol"] - truth[row["expiry"], row["settlement"]]) for row in core)

    with ThreadPoolExecutor(2) as pool:
        gaps = list(pool.map(worst_gap, range(options.draws)))
    print(f"{len(gaps)} draws of {len(chains)} chains: median {statistics.median(gaps):.2f} points,", end=" ")
    print(f"worst {max(gaps):.2f} at seed {gaps.index(max(gaps))}, {sum(gap > 2 for gap in gaps)} over 2")


def spread_out(chains: list[bytes]) -> list[bytes]:
    """The first, the middle and the last."""
    return [chains[at] for at in sorted({0, len(chains) // 2, len(chains) - 1})]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["jumps", "thin"])
    parser.add_argument("quotes", type=pathlib.Path, nargs="+", help="chains of several days; `jumps` takes one file")
    parser.add_argument("--vix", type=pathlib.Path, help="a table of `date` and `vix`, for `jumps`")
    parser.add_argument("--rise", type=float, default=1.2, help="the least ratio of VIX that is a jump")
    parser.add_argument("--sessions", type=int, default=2, help="the most between the two days of a jump")
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    with service() as replica:
        (jumps if options.check == "jumps" else thin)(options, replica.port)


if __name__ == "__main__":
    main()
