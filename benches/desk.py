"""Times a desk's work over HTTP, as multiples of QuantLib's time Q for the standard chain. Start it with benches/run."""

import argparse
import gzip
import http.client
import json
import pathlib
import statistics
import time
from collections.abc import Callable
from typing import Any

import peers
from harness import Replica, service, standard_chain

ROUNDS = 15
VIX_EXPIRIES = [4, 9, 13, 19, 24, 43, 63, 86, 105, 125, 149, 169]


def seconds(work: Callable[[], Any], runs: int) -> float:
    """The median, after one run to warm up."""
    times = []
    for _ in range(runs + 1):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])


class Desk:
    def __init__(self, replica: Replica) -> None:
        self.connection = http.client.HTTPConnection("127.0.0.1", replica.port)
        self.quantlib = peers.quantlib()
        self.buffer = bytearray(1 << 20)

    def post(self, path: str, body: bytes | dict[str, Any]) -> bytes:
        self.connection.request("POST", path, body if isinstance(body, bytes) else json.dumps(body).encode())
        reply = self.connection.getresponse()
        content = reply.read()
        assert reply.status == 200, content[:500]
        return content

    def drain(self, path: str, body: bytes) -> None:
        """Reads to the last byte and keeps none, since joining a long reply's chunks is the client's own work."""
        self.connection.request("POST", path, body)
        reply = self.connection.getresponse()
        assert reply.status == 200, reply.read(500)
        while reply.readinto(self.buffer):
            pass

    def report(self, name: str, work: Callable[[], Any], runs: int) -> None:
        """A shared machine's speed drifts within seconds, so each round times the work and then the peer, both warm."""
        rounds = [(seconds(work, runs), seconds(self.quantlib, 1)) for _ in range(ROUNDS)]
        taken = statistics.median(ours for ours, _ in rounds)
        ratio = statistics.median(ours / peer for ours, peer in rounds)
        print(f"{name:58}{1e3 * taken:9.1f} ms {ratio:8.3f} Q", flush=True)

    def time(self, name: str, path: str, body: bytes | dict[str, Any], runs: int = 1) -> None:
        encoded = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.report(name, lambda: self.drain(path, encoded), runs)

    def vix(self, chain: bytes | None) -> None:
        rows = [f"call,{10 + strike},{days}\n" for days in VIX_EXPIRIES for strike in range(53)]
        chain = chain or ("type,strike,days\n" + "".join(rows)).encode()
        count = chain.count(b"\n") - 1
        self.time(f"{count} options on VIX", "/v1/prices?parameter_set=spx-vix&underlying=vix&vix=18&rate=0", chain, 3)

    def scenarios(self, source: str, spot: float, more: dict[str, Any]) -> None:
        """The standard chain as 1,000 positions, over 21 moves by 11 levels of VIX."""
        options = standard_chain()["options"]
        held = [
            {**row, "strike": row["strike"] * spot / 100, "quantity": at % 7 - 3.5} for at, row in enumerate(options)
        ]
        grid = {"spot_moves": [move / 100 for move in range(-10, 11)], "vix_levels": list(range(12, 45, 3))}
        body = {"parameter_set": source, "spot": spot, "options": held, **grid, **more}
        self.time(f"1,000 positions in 231 scenarios, from `{source}`", "/v1/scenarios", body)

    def marks(self, chain: bytes) -> float:
        """Returns the chain's spot."""
        self.time("mark a chain from nothing", "/v1/marks?save_as=mark", chain)
        self.time("  from the mark before", "/v1/marks?parameter_set=mark", chain)
        self.time("price it with Greeks, from the mark", "/v1/prices?parameter_set=mark&greeks=true", chain)
        self.time("  from `spx`", "/v1/prices?parameter_set=spx&vix=17&greeks=true", chain)
        self.time("a surface from the mark", "/v1/surface", {"parameter_set": "mark"}, 9)
        return float(json.loads(self.post("/v1/marks?parameter_set=mark", chain))["spot"])

    def new_parameters(self) -> None:
        self.connection.request("GET", "/v1/parameter-sets/spx-zm-jlharg")
        model, chain = json.load(self.connection.getresponse())["model"], standard_chain()
        del chain["parameter_set"]
        models = ({**model, "nu": model["nu"] + step} for step in range(10 * ROUNDS))
        bodies = iter([json.dumps({**chain, "model": model}).encode() for model in models])
        self.report(
            "the standard chain, with new parameters each time", lambda: self.drain("/v1/prices", next(bodies)), 9
        )


def read(path: str) -> bytes:
    content = pathlib.Path(path).read_bytes()
    return gzip.decompress(content) if path.endswith(".gz") else content


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chain", type=read, default="examples/chain.csv", help="one quoted chain of the index")
    parser.add_argument("--vix-chain", type=read, help="options on VIX, in place of 636 made-up ones")
    options = parser.parse_args()
    with service(cores="0") as replica:
        desk = Desk(replica)
        desk.new_parameters()
        desk.vix(options.vix_chain)
        spot = desk.marks(options.chain)
        desk.scenarios("spx", 100, {"vix": 17, "rate": 0.02, "dividend_yield": 0})
        desk.scenarios("mark", spot, {})
    for strikes in (1000, 10_000):
        with service(cores="0") as replica:
            Desk(replica).time(f"{10 * strikes} options with Greeks", "/v1/prices?greeks=true", standard_chain(strikes))
            print(f"  peak memory {replica.megabytes():.0f} MB")
    with service(cores="0,1") as replica:
        Desk(replica).time("mark a chain from nothing, on two cores", "/v1/marks?save_as=mark", options.chain)


if __name__ == "__main__":
    main()
