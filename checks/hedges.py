#!/usr/bin/env python3
"""Hedges each day's options for a day from that day's mark, and prints the table in docs/accuracy.md.

A file has the columns quote_date, spot, expiry, strike, type, bid, ask and root.
"""

import sys
from pathlib import Path

from harness import service
from marks import Row, ask, days_of

DELTAS = ["black_delta", "delta", "hedge_delta"]


def contract(row: Row) -> tuple[str, str, float, str]:
    return row["expiry"], row["settlement"], row["strike"], row["type"]


def is_quoted(row: Row) -> bool:
    return bool(row["bid"] and row["market_implied_vol"])


def is_hedged(row: Row) -> bool:
    """Of 14 to 365 days, with a delta of 0.05 to 0.95 in size."""
    return is_quoted(row) and 14 <= row["years"] * 365 <= 365 and 0.05 <= abs(row["black_delta"]) <= 0.95


def main(paths: list[Path]) -> None:
    print("| File | Hedges | `delta` | `hedge_delta` |\n|---|---|---|---|")
    with service() as replica:
        for path in paths:
            squares, count = dict.fromkeys(DELTAS, 0.0), 0
            before: list[Row] = []
            for chain in days_of(path):
                rows = ask(replica.port, "/v1/prices?greeks=true", chain)["results"]
                today = {contract(row): row for row in rows if is_quoted(row)}
                for old in (row for row in before if contract(row) in today):
                    new, count = today[contract(old)], count + 1
                    gain, move = new["market_price"] - old["market_price"], new["spot"] - old["spot"]
                    for delta in DELTAS:
                        squares[delta] += (gain - old[delta] * move) ** 2
                before = [row for row in rows if is_hedged(row)]
            ratios = " | ".join(f"{squares[delta] / squares['black_delta']:.3f}" for delta in DELTAS[1:])
            print(f"| {path.name} | {count} | {ratios} |", flush=True)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
