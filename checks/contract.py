#!/usr/bin/env python3
"""Runs schemathesis, which must be on PATH, against the served spec."""

import subprocess
import sys

from harness import ROOT, call, service

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"

with service("--max-work", "20000000") as replica:
    call(replica.port, "PUT", "/v1/series/sample", (ROOT / "examples/daily.csv").read_bytes())
    spec = f"http://127.0.0.1:{replica.port}/openapi.json"
    command = [
        "schemathesis",
        "run",
        spec,
        "--checks",
        CHECKS,
        "--max-examples",
        "60",
        "--seed",
        "1",
        "--request-timeout",
        "70",
    ]
    sys.exit(subprocess.run([*command, *sys.argv[1:]], cwd=replica.folder).returncode)
