#!/usr/bin/env python3
"""Two replicas behind nginx, under load. One is killed in the middle of a job, and Postgres is restarted."""

import collections
import contextlib
import glob
import itertools
import json
import os
import pathlib
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable

from harness import ROOT, Replica, call, free_port, standard_chain, wait_for

NOBODY = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}
SLOW_JOB = "/v1/calibrations?parameter_set=spx-hargl&free=premia&paths=60000&max_iterations=3&save_as=calibrated"


def start_postgres(folder: str, stack: contextlib.ExitStack) -> tuple[str, Callable[[], None]]:
    """Its URL, and a function that crashes it and brings it back."""
    programs, port = pathlib.Path(max(glob.glob("/usr/lib/postgresql/*/bin"))), free_port()
    os.chmod(folder, 0o777)

    def run(program: str, *arguments: str) -> None:
        subprocess.run(
            [programs / program, "-D", "data", *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL, **NOBODY
        )

    def restart() -> None:
        run("pg_ctl", "-m", "immediate", "stop")
        time.sleep(3)
        run("pg_ctl", *start)

    start = ["-l", "postgres.log", "-o", f"-p {port} -h 127.0.0.1 -k ''", "-w", "start"]
    run("initdb", "-U", "check", "-A", "trust", "-E", "UTF8", "--no-locale")
    run("pg_ctl", *start)
    stack.callback(run, "pg_ctl", "-m", "immediate", "stop")
    return f"postgres://check@127.0.0.1:{port}/postgres", restart


def start_nginx(folder: str, replicas: list[Replica], stack: contextlib.ExitStack) -> int:
    """The shipped configuration, with loopback addresses."""
    port, site = free_port(), (ROOT / "deploy/nginx.conf").read_text()
    for number, replica in enumerate(replicas, 1):
        site = site.replace(f"replica-{number}:8080", f"127.0.0.1:{replica.port}")
    site = site.replace("listen 8080", f"listen 127.0.0.1:{port}")
    paths = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    pathlib.Path(folder, "nginx.conf").write_text(
        f"daemon off; pid nginx.pid; events {{}} http {{ access_log off; {paths} {site} }}"
    )
    os.chmod(folder, 0o777)
    nginx = subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "nginx.log"])
    stack.callback(nginx.wait)
    stack.callback(nginx.terminate)
    wait_for(lambda: call(port, "GET", "/healthz")[0] == 200)
    return port


class Load:
    """Prices a chain, revalues a book from a mark, and writes numbered versions, until it is stopped."""

    def __init__(self, port: int) -> None:
        self.port, self.running, self.chain = port, True, standard_chain(10)
        self.expected = self.prices(call(port, "POST", "/v1/prices", self.chain)[1])
        call(port, "POST", "/v1/marks?save_as=mark", (ROOT / "tests/fixtures/files/polars_zstd.parquet").read_bytes())
        self.revalued = self.revalue()
        assert self.revalued[0] == 200
        self.counts: collections.Counter[str] = collections.Counter()
        self.acknowledged: dict[str, int] = {}
        self.threads = [
            threading.Thread(target=work, args=(name,), daemon=True)
            for work in (self.price, self.write, self.scenarios)
            for name in "ab"
        ]
        for thread in self.threads:
            thread.start()

    @staticmethod
    def prices(body: bytes) -> list[float]:
        return [row["price"] for row in json.loads(body)["results"]]

    def price(self, _: str) -> None:
        while self.running:
            status, body, _ = call(self.port, "POST", "/v1/prices", self.chain)
            self.counts[
                "prices failed"
                if status != 200
                else "prices right"
                if self.prices(body) == self.expected
                else "prices WRONG"
            ] += 1
            time.sleep(0.01)

    def revalue(self) -> tuple[int, list[float]]:
        status, body, _ = call(
            self.port, "POST", "/v1/scenarios?parameter_set=mark", (ROOT / "examples/book.csv").read_bytes()
        )
        return status, [row["pnl"] for row in json.loads(body)["results"]] if status == 200 else []

    def scenarios(self, _: str) -> None:
        while self.running:
            outcome = self.revalue()
            self.counts[
                "scenarios failed"
                if outcome[0] != 200
                else "scenarios right"
                if outcome == self.revalued
                else "prices WRONG"
            ] += 1
            time.sleep(0.1)

    def write(self, writer: str) -> None:
        for key in itertools.takewhile(lambda _: self.running, (f"{writer}-{n}" for n in itertools.count())):
            version = {"name": "written", "description": key, "model": {"type": "black_scholes", "sigma": 0.2}}
            while (reply := call(self.port, "POST", "/v1/parameter-sets", version, Idempotency_Key=key))[0] != 201:
                self.counts["writes retried"] += 1
                time.sleep(0.1)
            self.acknowledged[key] = json.loads(reply[1])["version"]
            time.sleep(0.02)

    def stop(self) -> None:
        self.running = False
        for thread in self.threads:
            thread.join(60)


def check(store: str) -> None:
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        url, restart = start_postgres(folder, stack) if store == "Postgres" else ("sqlite://store.db", lambda: None)
        replicas = [Replica(folder, "--database-url", url) for _ in range(2)]
        for replica in replicas:
            stack.callback(replica.kill)
        port = start_nginx(folder, replicas, stack)
        read = lambda path, port=port: json.loads(reply[1]) if (reply := call(port, "GET", path))[0] == 200 else {}

        def lag(version: int) -> float:
            call(
                replicas[0].port,
                "POST",
                "/v1/parameter-sets",
                {"name": "lag", "model": {"type": "black_scholes", "sigma": 0.2}},
            )
            return wait_for(lambda: read("/v1/parameter-sets/lag", replicas[1].port).get("version") == version)

        slowest = max(map(lag, range(1, 6)))
        load = Load(port)
        stack.callback(load.stop)
        job = call(port, "POST", SLOW_JOB, (ROOT / "examples/chain.csv").read_bytes(), Prefer="wait=0")[2]
        wait_for(lambda: read(job).get("status") == "running")
        time.sleep(0.3)
        has_job = lambda line: "job started" in line and job.rsplit("/", 1)[1] in line
        victim = next(replica for replica in replicas if any(map(has_job, replica.log().splitlines())))
        victim.kill()
        time.sleep(1)
        restart()
        victim.start()
        wait_for(lambda: read(job).get("status") == "succeeded", 300)
        load.stop()

        stored = [
            (row["description"], row["version"]) for row in read("/v1/parameter-sets/written/versions")["results"]
        ]
        assert sorted(stored) == sorted(load.acknowledged.items()), "the versions are not the acknowledged writes"
        assert len(read("/v1/parameter-sets/calibrated/versions")["results"]) == 1 and read(job)["attempts"] > 1
        assert (
            not load.counts["prices WRONG"]
            and load.counts["prices right"]
            and load.counts["scenarios right"]
            and slowest < 1
        )
        print(f"{store}: {len(stored)} writes acknowledged, each stored once; {dict(load.counts)}; ", end="")
        print(f"job finished once in {read(job)['attempts']} attempts; replicas agree within {slowest:.2f} s")


if __name__ == "__main__":
    check("Postgres")
    check("SQLite")
