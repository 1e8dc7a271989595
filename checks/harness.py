"""Starts the release build on loopback, and talks to it. Shared by the checks and the benchmarks."""

import contextlib
import http.client
import json
import os
import pathlib
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

ROOT = pathlib.Path(__file__).resolve().parent.parent
PROGRAM = ROOT / "target/release/smilecast"
MATURITIES = [5, 10, 21, 42, 63, 84, 126, 168, 210, 252]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def call(port: int, method: str, path: str, body: Any = None, **headers: str) -> tuple[int, bytes, str]:
    """The status, the body and the Location. The status is 0 if the connection failed."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=300)
    content = json.dumps(body).encode() if isinstance(body, dict) else body
    try:
        connection.request(method, path, content, {name.replace("_", "-"): value for name, value in headers.items()})
        reply = connection.getresponse()
        return reply.status, reply.read(), reply.getheader("Location", "")
    except (OSError, http.client.HTTPException):
        return 0, b"", ""
    finally:
        connection.close()


def wait_for(condition: Callable[[], Any], seconds: float = 120) -> float:
    """Returns how long it took."""
    started = time.monotonic()
    while not condition():
        assert time.monotonic() - started < seconds, "it never happened"
        time.sleep(0.02)
    return time.monotonic() - started


def standard_chain(strikes: int = 100) -> dict[str, Any]:
    levels = [round(80 + 40 * step / max(1, strikes - 1), 4) for step in range(strikes)]
    options = [{"type": "put" if k < 100 else "call", "strike": k, "days": days} for days in MATURITIES for k in levels]
    return {"parameter_set": "spx-zm-jlharg", "spot": 100, "rate": 0.02, "dividend_yield": 0, "options": options}


class Replica:
    def __init__(self, folder: str, *flags: str, cores: str = "") -> None:
        self.port, self.folder = free_port(), folder
        pinned = ["taskset", "--cpu-list", cores] if cores else []
        self.command = [*pinned, PROGRAM, "serve", "--bind", f"127.0.0.1:{self.port}", *flags]
        self.start()

    def start(self) -> None:
        settings = {name: value for name, value in os.environ.items() if not re.match("SMILECAST|DATABASE_URL", name)}
        with open(f"{self.folder}/{self.port}.log", "a") as log:
            self.process = subprocess.Popen(self.command, cwd=self.folder, stderr=log, env=settings)
        wait_for(lambda: call(self.port, "GET", "/healthz")[0] == 200)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def log(self) -> str:
        return pathlib.Path(f"{self.folder}/{self.port}.log").read_text()

    def megabytes(self, field: str = "VmHWM") -> float:
        """Its peak resident memory, or with VmRSS its present one."""
        status = pathlib.Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


@contextlib.contextmanager
def service(*flags: str, cores: str = "") -> Iterator[Replica]:
    with tempfile.TemporaryDirectory() as folder:
        replica = Replica(folder, *flags, cores=cores)
        try:
            yield replica
        finally:
            replica.kill()
