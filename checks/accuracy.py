#!/usr/bin/env python3
"""Prints the tables of docs/accuracy.md from your own copies of the data."""

import argparse
import datetime
import json
import pathlib
from typing import Any
from urllib.parse import urlencode

from harness import call, service

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("quotes", type=pathlib.Path)
parser.add_argument("daily", type=pathlib.Path)
parser.add_argument("vix", type=pathlib.Path)
parser.add_argument("--split", type=datetime.date.fromisoformat, required=True, help="the first date that is judged")
parser.add_argument("--second-daily", type=pathlib.Path, help="another series to fit every model to")
parser.add_argument("--models", nargs="*", help="only these, beside the recipe")
options = parser.parse_args()
QUOTES, BEFORE = options.quotes.read_bytes(), options.split - datetime.timedelta(1)
WAYS = [("premia", "none", 0), ("all", "none", 0), ("all", "vix", 0), ("all", "none", 1), ("all", "vix", 1)]


def ask(path: str, body: bytes | None = None, method: str = "POST", **query: Any) -> dict[str, Any]:
    return json.loads(call(replica.port, method, f"/v1/{path}?{urlencode(query)}", body, Prefer="wait=290")[1])


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def judge(free: str, anchor: str, lag: int, **start: str) -> dict[str, Any] | None:
    shared = {"series": "first", "anchor": anchor, "state_lag": lag}
    made = ask("calibrations", QUOTES, until=BEFORE, free=free, paths=1024, save_as="judged", **start, **shared)
    if "model" not in made:
        return None
    judged = ask("evaluations", QUOTES, parameter_sets="judged", paths=16384, **{"from": options.split}, **shared)
    return judged.get("results", [None])[0]


def points(errors: dict[str, Any] | None) -> str:
    """With the count of prices that had no implied volatility, if any."""
    return (
        "–"
        if errors is None
        else f"{100 * errors['iv_rmse']:.2f}" + (f" ({errors['no_implied_vol']})" if errors["no_implied_vol"] else "")
    )


def recipe() -> None:
    results = [judge(*way) for way in WAYS[1:]]
    row("recipe", "–", *map(points, results))
    for pair in zip(results[0]["buckets"], results[1]["buckets"]):
        if pair[0]["by"] in ("moneyness", "maturity", "date"):
            row(
                pair[0]["by"],
                pair[0]["bucket"],
                pair[0]["count"],
                *(f"{points(errors)} ({100 * errors['iv_bias']:+.2f})" for errors in pair),
            )
    dates = [bucket["bucket"] for bucket in results[0]["buckets"] if bucket["by"] == "date"]
    row(
        "one day",
        *(points(ask("calibrations", QUOTES, series="first", until=date, **{"from": date})) for date in dates),
    )
    for anchor in ("none", "vix"):
        judge("all", anchor, 0)
        row(
            "walking forward",
            anchor,
            points(
                ask("evaluations", QUOTES, parameter_sets="judged", walk_forward="true", **{"from": options.split})[
                    "results"
                ][0]
            ),
        )


def fitted(model: str, series: str) -> list[str]:
    fit = ask("fits", type=model, series=series, until=BEFORE, save_as="fitted")
    used = fit["constrained"] or fit
    surface = ask("surface", parameter_set=fit["parameter_set"], valuation_date=fit["until"], days=252, moneyness=1)[
        "results"
    ]
    marked = f"{used['log_likelihood']['total']:.1f}{'' if fit['priceable'] else ' c'}"
    return [
        marked,
        f"{used['persistence']:.3f}",
        f"{100 * used['long_run_volatility']:.1f}",
        f"{100 * surface[0]['implied_vol']:.1f}",
    ]


with service() as replica:
    ask("series/first", options.daily.read_bytes(), "PUT")
    ask("series/first/observations", options.vix.read_bytes())
    series = [
        "first",
        *(
            ["second"]
            if options.second_daily and ask("series/second", options.second_daily.read_bytes(), "PUT")
            else []
        ),
    ]
    models = [
        model
        for model in ask("models", method="GET")["results"]
        if options.models is None or model["type"] in options.models
    ]
    recipe()
    for model in models:
        steps = "200" if model["closed_form"] else "8"
        row(f"`{model['type']}`", *(points(judge(*way, fit=model["type"], max_iterations=steps)) for way in WAYS[:3]))
    for model in (model["type"] for model in models if model["dynamic"]):
        row(f"`{model}`", *(cell for name in series for cell in fitted(model, name)))
