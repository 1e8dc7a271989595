#!/usr/bin/env python3
"""Offers ten times the load that one replica can serve, then passes each default limit.

With --short it offers each load for a moment only, and times nothing. A last argument names a chain to mark.
"""

import collections
import concurrent.futures
import gzip
import io
import json
import os
import pathlib
import sys
import threading
import time
import zipfile

from harness import ROOT, Replica, call, service, standard_chain

CAP_MEGABYTES = 512
IS_SHORT = "--short" in sys.argv
SECONDS = 0.3 if IS_SHORT else 8
FIXTURES = ROOT / "tests/fixtures/files"
PRICES = "/v1/prices?parameter_set=spx-zm-jlharg&spot=100"
SCENARIOS = "/v1/scenarios?parameter_set=mark&vix_levels=15,20,25,30,40"


def table(rows: int) -> bytes:
    return b"type,strike,days\n" + b"".join(b"put,%d,%d\n" % (80 + row % 40, 5 + row % 50) for row in range(rows))


def book(rows: int) -> bytes:
    return b"type,strike,days,quantity\n" + b"".join(
        b"put,%d,%d,1\n" % (4500 + row, 5 + row % 50) for row in range(rows)
    )


def flood(name: str, path: str, body: bytes) -> None:
    with service() as replica:
        call(replica.port, "POST", "/v1/marks?save_as=mark", (ROOT / "examples/desk.csv").read_bytes())
        send = lambda: call(replica.port, "POST", path, body, Prefer="wait=200")[0]
        started = time.monotonic()
        assert {send() for _ in range(5)} == {200}
        capacity = os.cpu_count() * 5 / (time.monotonic() - started)
        probes: list[float] = [0.0]
        done = threading.Event()

        def probe() -> None:
            while not done.wait(0.1):
                asked = time.monotonic()
                probes.append(
                    time.monotonic() - asked if call(replica.port, "GET", "/healthz")[0] == 200 else float("inf")
                )

        threading.Thread(target=probe, daemon=True).start()
        with concurrent.futures.ThreadPoolExecutor(900) as pool:
            started, replies = time.monotonic(), []
            for sent in range(int(10 * capacity * SECONDS)):
                time.sleep(max(0, started + sent / (10 * capacity) - time.monotonic()))
                replies.append(pool.submit(send))
        done.set()
        statuses = collections.Counter(reply.result() for reply in replies)
        print(f"{name}: serves {capacity:.1f}/s, offered {10 * capacity:.0f}/s; {dict(statuses)}; ", end="")
        print(f"peak {replica.megabytes():.0f} MB; slowest /healthz {max(probes):.2f} s")
        assert (
            replica.megabytes() < CAP_MEGABYTES
            and (IS_SHORT or (max(probes) < 5 and statuses[503]))
            and statuses[200]
            and set(statuses) <= {0, 200, 503}
            and send() == 200
        )


def workbook(inflated: bytes) -> bytes:
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as parts:
        parts.writestr("xl/workbook.xml", "<workbook/>")
        parts.writestr("xl/sharedStrings.xml", inflated)
    return archive.getvalue()


def pass_limits(replica: Replica) -> None:
    blank, simulated = b"\n" * (140 << 20), {"parameter_set": "spx-hargl"}
    cases = {
        "body": (PRICES, blank[: 33 << 20]),
        "gzip": (PRICES, gzip.compress(blank, 1)),
        "workbook": (PRICES, workbook(blank)),
        "upload": ("/v1/calibrations?parameter_set=spx-harg", gzip.compress(blank, 1)),
        "options in CSV": (PRICES, table(2_000_000)),
        "options in JSON": ("/v1/prices", json.dumps(standard_chain(50_000)).encode()),
        "quotes": ("/v1/evaluations?parameter_sets=spx-harg&spot=100", table(1_300_000)),
        "options in Parquet": (
            "/v1/prices?parameter_set=spx-harg&spot=100",
            (FIXTURES / "repeating.parquet").read_bytes(),
        ),
        "JSON Lines": (PRICES, gzip.compress(b'{"type": "put", "strike": 90, "days": 5}\n' * 1_000_000, 1)),
        "scenarios": (f"{SCENARIOS}&days_passed={','.join(map(str, range(1000)))}", book(100)),
        "maturity": ("/v1/surface", {**simulated, "days": [100_000]}),
        "grid": ("/v1/surface", {**simulated, "days": list(range(1, 2000)), "moneyness": [1] * 2000}),
        "paths": ("/v1/surface", {**simulated, "paths": 10**9}),
        "work": ("/v1/surface", {**simulated, "paths": 10**6, "days": [2500]}),
    }
    for name, (path, body) in cases.items():
        started = time.monotonic()
        status = call(replica.port, "POST", path, body)[0]
        seconds = time.monotonic() - started
        print(f"limit on {name}: {status} in {seconds:.2f} s")
        assert status in (413, 422) and (IS_SHORT or seconds < 1)
    print(f"peak {replica.megabytes():.0f} MB")
    assert replica.megabytes() < CAP_MEGABYTES


if __name__ == "__main__":
    flood("30,000 options", PRICES, table(30_000))
    flood("150,000 options", PRICES, table(150_000))
    flood(
        "simulated surface",
        "/v1/surface",
        json.dumps({"parameter_set": "spx-hargl", "days": list(range(1, 17))}).encode(),
    )
    named = [argument for argument in sys.argv[1:] if argument != "--short"]
    flood("marks", "/v1/marks", pathlib.Path(*named or [ROOT, "examples/desk.csv"]).read_bytes())
    flood("scenarios", SCENARIOS, book(1000))
    flood("a vendor's JSON", PRICES, json.dumps({"data": {"chain": standard_chain(3000)["options"]}}).encode())
    flood("Parquet", "/v1/readings?spot=5000", (FIXTURES / "repeating.parquet").read_bytes())
    with service() as fresh:
        pass_limits(fresh)
