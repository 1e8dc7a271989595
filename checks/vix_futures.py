#!/usr/bin/env python3
"""Compares the model's VIX futures with the market's, beside the guess that each equals VIX. Prints a Markdown table.

The futures file has `date`, `vix`, and the first futures as `vx1`, `vx2` and so on. The indices file has `date` and `vix3m`.
"""

import argparse
import datetime
import json

import numpy as np
import pandas as pd
from harness import call, service

FUTURES = [1, 2, 3, 5, 7]
METHODS = [("spx-vix", False), ("spx-vix", True), ("spx", False), ("spx", True), ("spx-zm-jlharg", False)]


def expiries(day: datetime.date) -> list[datetime.date]:
    """Each is 30 days before a third Friday. The few that a holiday moves by a day are left as they are."""
    fridays = pd.date_range(day, periods=10, freq="WOM-3FRI")
    return [expiry for friday in fridays if (expiry := friday.date() - datetime.timedelta(30)) >= day]


def model_futures(port: int, row: pd.Series, name: str, with_terms: bool) -> list[float]:
    listed = expiries(row.name.date())
    request = {
        "parameter_set": name,
        "underlying": "vix",
        "valuation_date": str(row.name.date()),
        "vix": row["vix"],
        "vix3m": row["vix3m"] if with_terms else None,
        "options": [{"type": "future", "expiry": str(listed[number - 1])} for number in FUTURES],
    }
    status, body, _ = call(port, "POST", "/v1/prices", request)
    assert status == 200, body
    return [future["price"] for future in json.loads(body)["results"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("futures")
    parser.add_argument("indices")
    options = parser.parse_args()
    futures, indices = (
        pd.read_csv(path, index_col="date", parse_dates=True) for path in (options.futures, options.indices)
    )
    columns = [f"vx{number}" for number in FUTURES]
    days = futures.join(indices["vix3m"]).dropna(subset=[*columns, "vix", "vix3m"])
    # The file does not say which contract is first on the day of an expiry, or on its eve.
    days = days[[(expiries(day.date())[0] - day.date()).days > 1 for day in days.index]]
    guesses = {
        "VIX itself": days[["vix"] * len(FUTURES)].to_numpy(),
        "VIX3M itself": days[["vix3m"] * len(FUTURES)].to_numpy(),
    }
    with service() as replica:
        for name, with_terms in METHODS:
            label = f"`{name}` at VIX" + (" and VIX3M" if with_terms else "")
            guesses[label] = np.array(
                [model_futures(replica.port, row, name, with_terms) for _, row in days.iterrows()]
            )
    print(f"{len(days)} days from {days.index[0].date()} to {days.index[-1].date()}")
    print("| Future |", " | ".join(map(str, FUTURES)), "|\n|---" + "|---" * len(FUTURES) + "|")
    for label, guess in guesses.items():
        errors = np.sqrt(((guess - days[columns].to_numpy()) ** 2).mean(axis=0))
        print(f"| {label} |", " | ".join(f"{error:.2f}" for error in errors), "|")


if __name__ == "__main__":
    main()
