#!/usr/bin/env python3
"""Installs the program from its package and from a git URL, and uses each copy away from the checkout."""

import json
import os
import pathlib
import subprocess
import tarfile
import tempfile

import harness
from harness import ROOT, call, service, standard_chain


def check(name: str, folder: str, *source: str) -> None:
    # A shared target folder spares compiling the dependencies again.
    settings = {**os.environ, "CARGO_TARGET_DIR": str(ROOT / "target/installed")}
    subprocess.run(
        ["cargo", "install", "--quiet", "--locked", "--root", name, *source], cwd=folder, env=settings, check=True
    )
    harness.PROGRAM = pathlib.Path(folder, name, "bin/smilecast")
    with service() as replica:
        assert all(
            call(replica.port, "GET", path)[0] == 200 for path in ("/", "/assets/vendor/plotly.min.js", "/docs/")
        )
        rows = json.loads(call(replica.port, "POST", "/v1/prices", standard_chain())[1])["results"]
        assert [row["status"] for row in rows] == ["ok"] * 1000
    print(f"from {name}: serves the dashboard, and prices the standard chain")


with tempfile.TemporaryDirectory() as scratch:
    subprocess.run(["cargo", "package", "--quiet", "--no-verify", "--target-dir", scratch], cwd=ROOT, check=True)
    crate = next(pathlib.Path(scratch, "package").glob("*.crate"))
    with tarfile.open(crate) as archive:
        archive.extractall(scratch, filter="data")
    check("package", scratch, "--path", crate.stem)
    check("git", scratch, "--git", ROOT.as_uri(), "smilecast")
