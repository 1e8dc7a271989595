"""Prints each workload's time, its ratio to the peer's, and its worst error. Start it with benches/run."""

import argparse
import csv
import datetime
import http.client
import json
import pathlib
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import peers
import simulate
from harness import PROGRAM, ROOT, Replica, service, standard_chain

GAMMA_MODELS = {
    "arg",
    "harg",
    "hargl",
    "p_lharg",
    "zm_lharg",
    "jharg",
    "p_jlharg",
    "zm_jlharg",
    "lharg_arj",
    "crash_lharg",
}


def seconds(work: Callable[[], Any], runs: int = 11) -> float:
    """The median, after one run to warm up."""

    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return statistics.median([once() for _ in range(runs + 1)][1:])


def output(*command: Any) -> str:
    return subprocess.run(command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE).stdout


def report(name: str, taken: float, peer: float, unit: str, target: float | None = None, note: str = "") -> None:
    """`target` is the most that the time may be, as a multiple of the peer's."""
    ratio = lambda multiple: f"{unit}/{1 / multiple:.1f}" if multiple < 0.95 else f"{multiple:.1f} {unit}"
    verdict = "" if target is None else f"target {ratio(target)}: {'met' if taken / peer <= target else 'MISSED'}"
    print(f"{name:44}{1e3 * taken:10.2f} ms  {ratio(taken / peer):>9}  {verdict:22}{note}", flush=True)


class Bench:
    def __init__(self, folder: pathlib.Path) -> None:
        build = [
            "cargo",
            "build",
            "--release",
            "--features=probes",
            "--bins",
            "--bench=engine",
            "--message-format=json",
        ]
        artifacts = (json.loads(line).get("executable") or "" for line in output(*build).splitlines())
        self.program, self.folder = next(path for path in artifacts if "engine" in path), folder
        self.kinds, self.quantlib = self.engine("kinds"), peers.quantlib()

    def engine(self, *arguments: Any) -> Any:
        return json.loads(output(self.program, *map(str, arguments)))

    def q(self) -> float:
        """QuantLib's time, taken beside each of ours, since a shared machine's speed drifts."""
        return seconds(self.quantlib, 7)

    def peers(self) -> None:
        exact, cos = peers.exact(), peers.pyfeng_cos()
        rust = json.loads(
            output("cargo", "run", "--quiet", "--release", "--manifest-path=benches/fang_oost/Cargo.toml")
        )
        q, error = self.q(), lambda calls: f"worst error {abs(calls - exact).max() / 100:.0e} of spot"
        report("QuantLib, Heston, prices only (Q)", q, q, "Q", note=error(self.quantlib()))
        report("PyFENG COS, 256 terms", seconds(cos), q, "Q", note=error(cos()))
        report("fang_oost_option, 256 terms", rust["seconds"], q, "Q", note=error(np.array(rust["calls"])))

    def chains(self) -> None:
        for name, share in [
            ("spx-zm-lharg", 30),
            ("spx-zm-jlharg", 20),
            *((name, 10) for name, closed, _ in self.kinds if closed),
        ]:
            ours = self.engine("chain", name, 100)
            report(
                f"chain, {name}", ours["seconds"], self.q(), "Q", 1 / share, f"worst error {ours['error']:.0e} of spot"
            )
        report(
            "chain, spx-zm-jlharg, new spot and state",
            self.engine("kept", "spx-zm-jlharg")["seconds"],
            self.q(),
            "Q",
            1 / 50,
        )

    def simulation(self) -> None:
        reduced, plain = (self.engine("simulate", 45_056, how) for how in ("reduced", "plain"))
        gain = (plain["error"] / reduced["error"]) ** 2 * plain["seconds"] / reduced["seconds"]
        note = f"standard error {100 * reduced['error']:.4f} points; {gain:.0f} times as efficient as plain paths"
        report("spx-hargl, one month, 45,056 paths", reduced["seconds"], self.q(), "Q", note=note)

    def calibration(self) -> None:
        small, large = (self.engine("calibrate", strikes)["seconds"] for strikes in (100, 1000))
        report("calibrate p_lharg to 1,000 options", small, self.q(), "Q", 100)
        report("  to 10,000", large, small, "T", 10)
        peaks = [self.peak(self.program, "calibrate", str(strikes)) for strikes in (100, 1000)]
        print(f"  peak memory {peaks[0]:.0f} MB and {peaks[1]:.0f} MB")

    def fits(self, daily: pathlib.Path | None) -> None:
        if daily is None:
            dates = [str(day) for day in np.busday_offset("2000-01-03", range(5001))]
            simulate.write(daily := self.folder / "daily.csv", [row for row, _ in simulate.market(dates)])
        returns = np.diff(np.log([float(row["close"]) for row in csv.DictReader(daily.open())]))
        for name in (name for name, _, dynamic in self.kinds if dynamic):
            target = 1 if name == "heston_nandi" else 10 if name in GAMMA_MODELS else 100
            arch = seconds(peers.gjr_fit(returns), 5)
            report(
                f"fit {name}",
                self.engine("fit", name, daily)["seconds"],
                arch,
                "A",
                target,
                f"arch's GJR (A) {1e3 * arch:.0f} ms",
            )

    def peak(self, *command: Any) -> float:
        """A command's peak memory, in MB."""
        output("/usr/bin/time", "--format=%M", f"--output={self.folder}/peak", *command)
        return int((self.folder / "peak").read_text()) * 1024 / 1e6

    def ticks(self) -> None:
        times = [
            f"{datetime.datetime(2024, 1, 1, 9, 30) + datetime.timedelta(seconds=0.585 * tick):%H:%M:%S.%f}"
            for tick in range(40_000)
        ]
        with (path := self.folder / "ticks.csv").open("w") as file:
            file.write("timestamp,price\n")
            for day in np.busday_offset("2024-01-02", range(250)).astype(str).tolist():
                prices = 4000 + np.random.default_rng(int(day.replace("-", ""))).normal(0, 0.2, len(times)).cumsum()
                file.writelines(f"{day} {at},{price:.2f}\n" for at, price in zip(times, prices.tolist()))
        started = time.perf_counter()
        peak = self.peak(PROGRAM, "realized", path, "--format=csv")
        print(
            f"realized measures of 10 million ticks: {time.perf_counter() - started:.1f} s, {peak:.0f} MB (target 200 MB)"
        )

    def posting(self, replica: Replica, path: str, body: bytes) -> float:
        connection = http.client.HTTPConnection("127.0.0.1", replica.port)

        def post() -> None:
            connection.request("POST", path, body)
            reply = connection.getresponse()
            assert reply.read() and reply.status == 200

        return seconds(post, 41 if len(body) < 2e6 else 9)

    def rate(
        self, replica: Replica, path: str, body: dict[str, Any] | None = None, connections: int = 32, cores: str = "0,1"
    ) -> float:
        script = self.folder / "post.lua"
        script.write_text(
            f"wrk.method = 'POST'\nwrk.headers['Content-Type'] = 'application/json'\nwrk.body = [[{json.dumps(body)}]]"
            if body
            else ""
        )
        summary = output(
            "taskset",
            "--cpu-list",
            cores,
            "wrk",
            "-t1",
            f"-c{connections}",
            "-d3s",
            "-s",
            script,
            f"http://127.0.0.1:{replica.port}{path}",
        )
        assert "Non-2xx" not in summary
        return float(re.search(r"Requests/sec:\s*([\d.]+)", summary)[1])

    def http(self, chain: pathlib.Path | None) -> None:
        with service() as replica:
            print(f"idle memory {replica.megabytes('VmRSS'):.0f} MB (target 40 MB)")
            report(
                "HTTP, the standard chain",
                self.posting(replica, "/v1/prices", json.dumps(standard_chain()).encode()),
                self.q(),
                "Q",
                1 / 12,
            )
            if chain:
                report(
                    f"HTTP, {chain.name}",
                    self.posting(replica, "/v1/prices?parameter_set=spx-zm-jlharg", chain.read_bytes()),
                    self.q(),
                    "Q",
                    3,
                )
            single = {**standard_chain(), "options": [{"type": "put", "strike": 95, "days": 21}]}
            pairs = [(self.rate(replica, "/healthz"), self.rate(replica, "/v1/prices", single)) for _ in range(3)]
            health, priced = map(statistics.median, zip(*pairs))
            print(
                f"wrk: /healthz {health:.0f}/s, one option {priced:.0f}/s, a ratio of {priced / health:.2f} (target 0.5)"
            )
        # wrk shares the cores with the service in both runs.
        rates = []
        for cores in ("0", "0,1") * 3:
            with service(cores=cores) as replica:
                rates.append(self.rate(replica, "/v1/prices", standard_chain(), 8, cores))
        one, two = statistics.median(rates[::2]), statistics.median(rates[1::2])
        print(
            f"wrk, the standard chain: {one:.0f}/s on one core, {two:.0f}/s on two, a ratio of {two / one:.2f} (target 1.7)"
        )
        for strikes in (100, 1000, 10_000):
            with service() as replica:
                taken = self.posting(replica, "/v1/prices", json.dumps(standard_chain(strikes)).encode())
                print(f"HTTP, {10 * strikes} options: {1e3 * taken:.1f} ms, peak {replica.megabytes():.0f} MB")


def main() -> None:
    sections = ["peers", "chains", "simulation", "calibration", "fits", "ticks", "http"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--daily", type=pathlib.Path, help="a daily series to fit, in place of 5,000 simulated days")
    parser.add_argument("--chain", type=pathlib.Path, help="a chain file to time over HTTP")
    options = parser.parse_args()
    files = {"fits": [options.daily and options.daily.resolve()], "http": [options.chain]}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(pathlib.Path(folder))
        for section in options.only:
            getattr(bench, section)(*files.get(section, []))


if __name__ == "__main__":
    main()
