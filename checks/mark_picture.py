#!/usr/bin/env python3
"""Marks a made-up chain that has one stale quote, and draws docs/mark.png. Needs NumPy, SciPy and Matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from harness import ROOT, service
from marks import Row, ask
from matplotlib.axes import Axes
from scipy.optimize import brentq
from scipy.special import ndtr

SPOT, TICK = 5000.0, 0.05
DAYS, SHOWN = [10, 21, 42, 63], 21
STALE_STRIKE, STALE_FACTOR = 4600, 1.45
# Three lognormals: their weights, their drifts over the square root of time, and their volatilities.
WEIGHTS, DRIFTS, VOLS = np.array([[0.58, 0.35, 0.07], [0.07, -0.06, -0.34], [0.085, 0.15, 0.27]])
BLUE, GREY, ORANGE, RED = "#1f5fa8", "#444444", "#d98a1f", "#c0272d"


def black(kind: str, forward: float, strike: float, deviation: float) -> float:
    sign, d1 = 1 if kind == "call" else -1, np.log(forward / strike) / deviation + deviation / 2
    return float(sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation))))


def option(strike: float, days: int) -> Row:
    return {"type": "put" if strike < SPOT else "call", "strike": strike, "days": days}


def made_up_chain() -> list[Row]:
    random, chain = np.random.default_rng(1), []
    for days in DAYS:
        root = np.sqrt(days / 252)
        growth = np.exp(DRIFTS * root)
        forwards = SPOT * growth / (WEIGHTS @ growth)
        for strike in range(3500, 6001, 25):
            row = option(strike, days)
            value = WEIGHTS @ [black(row["type"], f, strike, vol * root) for f, vol in zip(forwards, VOLS)]
            if (days, strike) == (SHOWN, STALE_STRIKE):
                value *= STALE_FACTOR
            below, above = (0.12 * np.sqrt(value) + 0.005 * value) * random.uniform(0.6, 1.4, 2)
            if value > 0.5:
                bid, offer = np.floor((value - below) / TICK), np.ceil((value + above) / TICK)
                chain.append(row | {"bid": bid * TICK, "ask": offer * TICK})
    return chain


def implied_vol(row: Row, side: str) -> float:
    root = np.sqrt(row["years"])
    return float(brentq(lambda vol: black(row["type"], SPOT, row["strike"], vol * root) - row[side], 0.01, 2))


def draw_smile(axes: Axes, quotes: list[Row], curve: list[Row], set_aside: list[Row]) -> None:
    stale = {row["strike"] for row in set_aside}
    for at, row in enumerate(quotes):
        strike, bid, offer = row["strike"], 100 * implied_vol(row, "bid"), 100 * implied_vol(row, "ask")
        colour, label = RED if strike in stale else GREY, None if at else "Bid to ask"
        axes.plot([strike] * 2, [bid, offer], color=colour, marker="_", markersize=5, linewidth=1, label=label)
        if strike in stale:
            arrow = {"arrowstyle": "-", "color": RED, "shrinkB": 5}
            text = "Stale quote, set aside"
            axes.annotate(text, (strike, offer), (22, 14), textcoords="offset points", color=RED, arrowprops=arrow)
    strikes = [row["strike"] for row in curve]
    axes.plot(strikes, [100 * row["model_implied_vol"] for row in curve], "--", color=ORANGE, label="Prior (the model)")
    axes.plot(strikes, [100 * row["implied_vol"] for row in curve], color=BLUE, linewidth=1.3, label="Mark")
    axes.set(title="Quotes, prior and mark", xlabel="Strike", ylabel="Implied volatility (%)")
    axes.legend(frameon=False, loc="lower left")


def draw_density(axes: Axes, rows: list[Row], lowest: float, highest: float) -> None:
    # The route gives the density of the log return.
    levels, density = np.array([(row["price"], row["density"] / row["price"]) for row in rows]).T
    axes.plot(levels, 1000 * density, color=BLUE)
    axes.fill_between(levels, 1000 * density, color=BLUE, alpha=0.12, linewidth=0)
    axes.set(title="The mark's density", xlabel="Index at expiry", ylabel="Probability (%) per 10 points")
    axes.set(xlim=(lowest, highest), ylim=(0, None))


def main() -> None:
    chain = made_up_chain()
    market: Row = {"spot": SPOT, "rate": 0, "dividend_yield": 0}
    shown = [row for row in chain if row["days"] == SHOWN]
    lowest, highest = shown[0]["strike"], shown[-1]["strike"]
    dense = [option(strike, SHOWN) for strike in np.linspace(lowest, highest, 300)]
    with service() as replica:
        mark = ask(replica.port, "/v1/marks", market | {"save_as": "made-up", "options": chain})
        market |= {"parameter_set": "made-up"}
        quotes, curve = (ask(replica.port, "/v1/prices", market | {"options": o})["results"] for o in (shown, dense))
        density = ask(replica.port, "/v1/density", market | {"days": [SHOWN], "points": 2000})["results"]
    assert [(row["days"], row["strike"]) for row in mark["set_aside"]] == [(SHOWN, STALE_STRIKE)], mark["set_aside"]

    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "axes.titlesize": 11})
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), width_ratios=[3, 2], layout="constrained")
    figure.suptitle(f"A mark of a made-up chain (simulated from three lognormals), {SHOWN} trading days to expiry")
    draw_smile(left, quotes, curve, mark["set_aside"])
    draw_density(right, density, lowest, highest + 150)
    path = ROOT / "docs/mark.png"
    figure.savefig(path, dpi=120, metadata={"Software": None}, pil_kwargs={"optimize": True})
    print(f"{path.name}: {path.stat().st_size:,} bytes")
    assert path.stat().st_size < 120_000


if __name__ == "__main__":
    main()
