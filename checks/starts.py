#!/usr/bin/env python3
"""Calibrates models from different starts, and prints the errors in sample, in points of volatility."""

import argparse
import json
import pathlib
from typing import Any
from urllib.parse import urlencode

from harness import call, service


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quotes", type=pathlib.Path)
    parser.add_argument("daily", type=pathlib.Path, help="with a vix column")
    parser.add_argument("--until", required=True, help="the last quote date to calibrate to")
    parser.add_argument("--anchor", default="none", choices=["none", "vix"])
    parser.add_argument("--models", nargs="+", required=True)
    options = parser.parse_args()
    with service() as replica:
        call(replica.port, "PUT", "/v1/series/daily", options.daily.read_bytes())
        examples = {
            row["type"]: row["example"] for row in json.loads(call(replica.port, "GET", "/v1/models")[1])["results"]
        }

        def error(**start: Any) -> str:
            query = urlencode({"series": "daily", "until": options.until, "anchor": options.anchor, **start})
            _, reply, _ = call(
                replica.port, "POST", f"/v1/calibrations?{query}", options.quotes.read_bytes(), Prefer="wait=290"
            )
            return f"{100 * json.loads(reply)['iv_rmse']:.2f}"

        print("| Model | Premia alone | All, from its fit | All, from the catalogue's example |")
        for name in options.models:
            errors = [error(fit=name, free="premia"), error(fit=name), error(model=json.dumps(examples[name]))]
            print(f"| `{name}` |", " | ".join(errors), "|", flush=True)


if __name__ == "__main__":
    main()
