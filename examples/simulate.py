#!/usr/bin/env python3
"""Writes the sample files. All of it is simulated: none is market data. Needs `smilecast` on PATH."""

import csv
import datetime
import json
import math
import pathlib
import random
import statistics
import subprocess
import tempfile
from collections.abc import Iterable, Iterator

EXPIRIES = ("2024-12-20", "2025-01-17", "2025-03-21", "2025-06-20")
HERE = pathlib.Path(__file__).parent
BARS = 78
Row = dict[str, object]


def smilecast(*arguments: str) -> list[Row]:
    command = ["smilecast", *arguments, "--format", "rows"]
    return json.loads(subprocess.run(command, check=True, text=True, capture_output=True).stdout)


def sessions(after: datetime.date, count: int) -> list[str]:
    """NYSE sessions, found as the dates on which Smilecast's day count rises."""
    dates = ",".join(str(after + datetime.timedelta(days)) for days in range(1, 3 * count // 2 + 9))
    rows = smilecast(
        "surface", "--parameter-set=spx-harg", f"--valuation-date={after}", f"--expiries={dates}", "--moneyness=1"
    )
    return list({row["days"]: row["expiry"] for row in reversed(rows) if row["days"]}.values())[::-1][:count]


def market(dates: list[str], seed: int = 7) -> Iterator[tuple[Row, list[float]]]:
    """Each day's row and five-minute prices, from log variance with two memories, leverage and jumps."""
    draw, price, fast, slow = random.Random(seed), 3500.0, 0.0, 0.0
    for date in dates:
        variance = 7e-5 * math.exp(fast + slow + 0.3 * draw.gauss(0, 1))
        moves = [draw.gauss(1.6e-5, math.sqrt(variance / BARS)) for _ in range(BARS)]
        if draw.random() < 0.08:
            moves[draw.randrange(BARS)] += draw.gauss(-0.001, 0.007)
        prices = [price * math.exp(draw.gauss(0, math.sqrt(variance / 4)))]
        for move in moves:
            prices.append(prices[-1] * math.exp(move))
        shock, price = math.log(prices[-1] / price) / math.sqrt(1.3 * variance), prices[-1]
        fast = 0.8 * fast - 0.2 * max(-4.0, min(4.0, shock)) + 0.15 * draw.gauss(0, 1)
        slow = 0.985 * slow - 0.05 * max(-4.0, min(4.0, shock)) + 0.06 * draw.gauss(0, 1)
        measures = {
            "rv": sum(move * move for move in moves),
            "bv": math.pi / 2 * sum(abs(a * b) for a, b in zip(moves, moves[1:])),
            "rsv_down": sum(move * move for move in moves if move <= 0),
        }
        vix = 18.5 * math.exp(0.16 * fast + 0.4 * slow)
        yield (
            {
                "date": date,
                "close": f"{price:.2f}",
                **{k: f"{v:.4e}" for k, v in measures.items()},
                "vix": f"{vix:.2f}",
            },
            prices,
        )


def quotes(day: Row, expiries: Iterable[str] = EXPIRIES, step: float = 3) -> Iterator[Row]:
    """A chain from an SSVI smile (Gatheral and Jacquier 2014) that follows the day's VIX, with a spread around it."""
    spot, today, normal = float(day["close"]), datetime.date.fromisoformat(day["date"]), statistics.NormalDist().cdf
    for expiry in expiries:
        years = (datetime.date.fromisoformat(expiry) - today).days / 365
        forward, discount = spot * math.exp(0.025 * years), math.exp(-0.04 * years)
        at_the_money = 0.027 * years + ((0.0085 * float(day["vix"])) ** 2 - 0.027) * (1 - math.exp(-4 * years)) / 4
        for strike in sorted({round(spot * (82 + step * at) / 2500) * 25 for at in range(int(30 / step) + 1)}):
            bend = 1.3 * at_the_money**-0.48 * math.log(strike / forward)
            deviation = math.sqrt(at_the_money / 2 * (1 - 0.75 * bend + math.sqrt((bend - 0.75) ** 2 + 1 - 0.75**2)))
            d1 = math.log(forward / strike) / deviation + deviation / 2
            for kind, sign in (("call", 1), ("put", -1)):
                price = sign * discount * (forward * normal(sign * d1) - strike * normal(sign * (d1 - deviation)))
                bid, ask = (
                    f"{max(0.0, round(20 * (price + side * (0.1 + 0.006 * price))) / 20):.2f}" for side in (-1, 1)
                )
                yield {
                    "quote_date": today,
                    "spot": spot,
                    "expiry": expiry,
                    "type": kind,
                    "strike": strike,
                    "bid": bid,
                    "ask": ask,
                }


def stock() -> Iterator[Row]:
    """American options on a made-up share that pays 0.60 a quarter, priced from a model, with a spread around it."""
    expiries = ["2024-12-20", "2025-01-17", "2025-01-31", "2025-02-21", "2025-03-21", "2025-06-20", "2025-12-19"]
    rows = [f"{kind},{strike},{expiry}" for expiry in expiries for strike in range(70, 135, 5) for kind in ("call", "put")]
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        print("type,strike,expiry", *rows, sep="\n", file=file, flush=True)
        dividends = ",".join(f"2025-{day}:0.6" for day in ("02-12", "05-14", "08-13", "11-12"))
        flags = "--parameter-set=spx-p-lharg --vix=30 --spot=101.2 --rate=0.04 --dividend-yield=0 --exercise=american"
        priced = smilecast("price", file.name, *flags.split(), "--valuation-date=2024-12-18", f"--dividends={dividends}")
    for row in priced:
        bid, ask = (f"{max(0.0, row['price'] + side * (0.015 + 0.003 * row['price'])):.2f}" for side in (-1, 1))
        yield {name: row[name] for name in ("quote_date", "spot", "expiry", "type", "strike")} | {"bid": bid, "ask": ask}


def write(path: pathlib.Path, rows: list[Row]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def main() -> None:
    days = list(market(sessions(datetime.date(2020, 12, 31), 1000)))
    history = [row for row, _ in days if row["date"] <= "2024-12-18"]
    write(HERE / "daily.csv", history)
    bar = lambda date, index: datetime.datetime.fromisoformat(f"{date} 09:30") + datetime.timedelta(minutes=5 * index)
    later = [(row["date"], prices) for row, prices in days[len(history) :]]
    write(
        HERE / "intraday.csv",
        [{"timestamp": bar(d, i), "price": f"{p:.2f}"} for d, prices in later for i, p in enumerate(prices)],
    )
    write(HERE / "quotes.csv", [quote for day in history[-26::5] for quote in quotes(day)])
    write(HERE / "chain.csv", list(quotes(history[-1])))
    desk = list(quotes(history[-1], sorted([*EXPIRIES[1:], "2024-12-27", "2025-01-03", "2025-02-21", "2025-12-19"]), 0.4))
    stale = next(row for row in desk if (row["expiry"], row["type"], row["strike"]) == ("2025-01-17", "put", 5100))
    stale.update({side: f"{1.3 * float(stale[side]):.2f}" for side in ("bid", "ask")})
    write(HERE / "desk.csv", desk)
    write(HERE / "stock.csv", list(stock()))


if __name__ == "__main__":
    main()
