#!/usr/bin/env python3
"""Draws docs/moments.png, the published models' skewness and kurtosis by horizon, and prints them. Needs Matplotlib."""

import json

import matplotlib.pyplot as plt
from harness import ROOT, call, service

MODELS = ["harg", "hargl", "p-lharg", "zm-lharg", "p-jlharg"]
DAYS, PRINTED = [1, 2, 3, 5, 10, 15, 21, 30, 42, 63, 84, 126, 189, 252], [5, 21, 63, 252]
MOMENTS = {"skewness": "Skewness", "excess_kurtosis": "Excess kurtosis"}
# Only hargl is simulated. 
PATHS = 250_000


def main() -> None:
    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), sharex=True, sharey="row", layout="constrained")
    with service() as replica:
        for name in MODELS:
            for column, measure in enumerate("pq"):
                request = {"parameter_set": f"spx-{name}", "measure": measure, "days": DAYS, "paths": PATHS}
                rows = json.loads(call(replica.port, "POST", "/v1/moments", json.dumps(request).encode())[1])["results"]
                for panel, (moment, title) in zip(axes[:, column], MOMENTS.items()):
                    panel.plot(DAYS, [row[moment] for row in rows], label=name.upper())
                    panel.set_title(f"{title} under {measure.upper()}")
                    print(name, measure, moment, *(f"{row[moment]:.3f}" for row in rows if row["days"] in PRINTED))
    axes[1, 1].legend()
    figure.supxlabel("Trading days")
    figure.savefig(ROOT / "docs/moments.png", dpi=110)


if __name__ == "__main__":
    main()
