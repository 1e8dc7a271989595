#!/usr/bin/env python3
"""Marks every day of some files of quotes, and prints the table in docs/accuracy.md.

A file has the columns quote_date, spot, expiry, strike, type, bid, ask and root, or is one chain as Cboe saves it.
"""

import argparse
import csv
import gzip
import io
import json
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from harness import call, service

Row = dict[str, Any]
MONEYNESS = [0.2 + 1.8 * step / 999 for step in range(1000)]
TOLERANCE = 1e-9


def ask(port: int, path: str, body: Any) -> Any:
    status, reply, _ = call(port, "POST", path, body, prefer="wait=300")
    assert status == 200, reply
    return json.loads(reply)


def days_of(path: Path) -> list[bytes]:
    """Each day's rows, as a file of their own."""
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    header, *lines = content.splitlines(keepends=True)
    if not header.startswith(b"quote_date,"):
        return [content]
    days: dict[bytes, list[bytes]] = defaultdict(list)
    for line in lines:
        days[line[:10]].append(line)
    # A day whose only expiry is that day has nothing left to mark at its close.
    return [header + b"".join(day) for date, day in days.items() if any(line.count(date) == 1 for line in day)]


def is_live(row: Row) -> bool:
    """Out of the money against the forward, with a bid above 0 and an ask that is not below it."""
    if not (row["years"] and row["bid"] and row["ask"] and row["ask"] >= row["bid"]):
        return False
    return bool((row["strike"] >= row["forward"]) == (row["type"] == "call"))


def share_inside(rows: list[Row]) -> float:
    return 100 * statistics.mean(row["bid"] <= row["price"] <= row["ask"] for row in rows)


def as_file(rows: list[Row]) -> bytes:
    text = io.StringIO()
    columns = ["spot", "expiry", "settlement", "strike", "type", "bid", "ask"]
    writer = csv.DictWriter(text, columns, extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def left_out(port: int, priced: Row, is_kept: Callable[[Row], bool], with_forwards: bool = False) -> float:
    """The share inside of the live quotes that a mark has not seen."""
    rows, when = priced["results"], priced["valuation_time"][:19]
    ask(port, f"/v1/marks?save_as=part&valuation_time={when}", as_file([row for row in rows if is_kept(row)]))
    others = [row for row in rows if is_live(row) and not is_kept(row)]
    fields = ["spot", "expiry", "settlement", "strike", "type", "bid", "ask"] + ["forward"] * with_forwards
    options = [{name: row[name] for name in fields} for row in others]
    return share_inside(ask(port, "/v1/prices", {"parameter_set": "part", "options": options})["results"])


def expiry_of(row: Row) -> tuple[str, str]:
    return row["expiry"], row["settlement"]


def maturities(mark: Row) -> list[Row]:
    """The listed expiries, and whole days between and beyond them, in parts that one request can hold."""
    listed = [row for row in mark["results"] if row["count"]]
    between = sorted({round((a["steps"] + b["steps"]) / 2) for a, b in pairwise(listed)} - {0} | {2000})
    parts: list[Row] = [{"days": between[at : at + 40]} for at in range(0, len(between), 40)]
    for settlement in ("am", "pm"):
        dates = [row["expiry"] for row in listed if row["settlement"] == settlement]
        parts += [{"expiries": dates[at : at + 40], "settlement": settlement} for at in range(0, len(dates), 40)]
    return parts


def breaches(port: int, mark: Row) -> int:
    """Butterflies and calendar spreads of negative value, on a grid of 1,000 strikes."""
    calls: dict[float, list[float]] = {}
    for part in maturities(mark):
        request = {"parameter_set": "whole", "spot": 1, "rate": 0, "dividend_yield": 0, "moneyness": MONEYNESS}
        rows = ask(port, "/v1/surface", request | part)["results"]
        for at in range(0, len(rows), 1000):
            calls[rows[at]["steps"]] = [row["price"] + max(1 - row["strike"], 0) for row in rows[at : at + 1000]]
    smiles = [calls[steps] for steps in sorted(calls)]
    butterflies = sum(a - 2 * b + c < -TOLERANCE for smile in smiles for a, b, c in zip(smile, smile[1:], smile[2:]))
    calendars = sum(far < near - TOLERANCE for a, b in pairwise(smiles) for near, far in zip(a, b))
    return butterflies + calendars


def variations(port: int, mark: Row) -> list[float]:
    """Each density's total variation, over that of a single peak of its height."""
    found = []
    for part in maturities(mark):
        rows = ask(port, "/v1/density", {"parameter_set": "whole", "points": 1000} | part)["results"]
        for at in range(0, len(rows), 1000):
            density = [0.0] + [row["density"] for row in rows[at : at + 1000]] + [0.0]
            found.append(sum(abs(a - b) for a, b in pairwise(density)) / (2 * max(density)))
    return found


@dataclass
class Day:
    quotes: int
    inside: float
    other_strikes: float
    other_expiries: float | None
    breaches: int
    single_peaks: float
    seconds: float


def measure(port: int, chain: bytes) -> Day:
    started = time.perf_counter()
    mark = ask(port, "/v1/marks?save_as=whole", chain)
    seconds = time.perf_counter() - started
    priced = ask(port, "/v1/prices?parameter_set=whole", chain)
    live = [row for row in priced["results"] if is_live(row)]
    strikes: dict[tuple[str, str], set[float]] = defaultdict(set)
    for row in priced["results"]:
        strikes[expiry_of(row)].add(row["strike"])
    kept = {expiry: set(sorted(own)[::2]) for expiry, own in strikes.items()}
    dropped = sorted({expiry_of(row) for row in live})[3:-1:6]
    return Day(
        quotes=len(live),
        inside=share_inside(live),
        other_strikes=left_out(port, priced, lambda row: row["strike"] in kept[expiry_of(row)]),
        other_expiries=left_out(port, priced, lambda row: expiry_of(row) not in dropped, True) if dropped else None,
        breaches=breaches(port, mark),
        single_peaks=100 * statistics.mean(variation <= 1.05 for variation in variations(port, mark)),
        seconds=seconds,
    )


def summary(name: str, days: list[Day]) -> str:
    def spread(values: list[float]) -> str:
        if not values:
            return "-"
        return f"{statistics.median(values):.2f}" + (f" ({min(values):.2f})" if len(values) > 1 else "")

    shares = [[day.inside, day.other_strikes, day.other_expiries, day.single_peaks] for day in days]
    cells = [name, len(days), statistics.median_low(day.quotes for day in days)]
    cells += [spread([share for share in column if share is not None]) for column in zip(*shares)]
    cells += [sum(day.breaches for day in days), f"{statistics.median(day.seconds for day in days):.1f}"]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--each", action="store_true", help="print every day too")
    arguments = parser.parse_args()
    print("| File | Days | Quotes | Inside | Other strikes | Other expiries | One peak | Breaches | Seconds |")
    print("|---" * 9 + "|")
    with service() as replica:
        for path in arguments.files:
            days = []
            for chain in days_of(path):
                days.append(measure(replica.port, chain))
                if arguments.each:
                    print(summary(chain.splitlines()[1][:10].decode(), days[-1:]), flush=True)
            print(summary(path.name, days), flush=True)


if __name__ == "__main__":
    main()
