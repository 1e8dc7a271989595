#!/usr/bin/env python3
"""Tests the clock on same-day options, and prints the table in docs/accuracy.md.

The file has the columns quote_date, quote_time, spot, expiry, strike, type, bid and ask.
"""

import csv
import gzip
import json
import statistics
import sys
from collections import defaultdict

from harness import call, service

Row = dict[str, str]


def seconds(time: str) -> int:
    hour, minute, second = map(int, time.split(":"))
    return 3600 * hour + 60 * minute + second


def straddle(port: int, snapshot: list[Row], variance: float) -> tuple[float, float]:
    """The model's and the market's price of the call and the put nearest the money."""
    first = snapshot[0]
    nearest = sorted(snapshot, key=lambda row: (abs(float(row["strike"]) - float(row["spot"])), row["strike"]))[:6]
    options = [
        {"type": row["type"], "expiry": row["expiry"]} | {name: float(row[name]) for name in ("strike", "bid", "ask")}
        for row in nearest
    ]
    request = {
        "parameter_set": "spx-heston-nandi",
        "state": {"h": variance},
        "spot": float(first["spot"]),
        "rate": 0.04,
        "valuation_time": f"{first['quote_date']}T{first['quote_time']}",
        "options": options,
    }
    status, body, _ = call(port, "POST", "/v1/prices", request)
    assert status == 200, body
    pair = json.loads(body)["results"][:2]
    return sum(row["price"] for row in pair), sum(row["market_price"] for row in pair)


def main(path: str) -> None:
    days: dict[str, dict[int, list[Row]]] = defaultdict(lambda: defaultdict(list))
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            days[row["quote_date"]][seconds(row["quote_time"])].append(row)
    errors: dict[int, list[float]] = defaultdict(list)
    with service() as replica:
        for snapshots in days.values():
            start = min(snapshots, key=lambda time: abs(time - seconds("10:00:00")))
            variance = 1e-4
            for _ in range(12):
                model, market = straddle(replica.port, snapshots[start], variance)
                variance *= (market / model) ** 2
            for time in (time for time in snapshots if start < time <= seconds("15:00:00")):
                model, market = straddle(replica.port, snapshots[time], variance)
                errors[(time - 1) // 3600].append(100 * (model / market - 1))
    print("| Hour from | Snapshots | Median error, % | Median size of error, % |\n|---|---|---|---|")
    for hour, found in sorted(errors.items()):
        median, size = statistics.median(found), statistics.median(map(abs, found))
        print(f"| {hour}:00 | {len(found)} | {median:+.1f} | {size:.1f} |")


if __name__ == "__main__":
    main(sys.argv[1])
