#!/usr/bin/env python3
"""Holds every route to the memory cap and the deadline, with the costliest lists and files that its limits admit.

The lists come from the served spec, so a new field is covered as soon as it exists. With --short the files are a
quarter of the size, and each list is tried at one length.
"""

import gzip
import io
import json
import re
import sys
import time
import zipfile
from collections.abc import Iterator
from typing import Any

from harness import ROOT, Replica, call, service, wait_for

IS_SHORT = "--short" in sys.argv
MEGABYTE = 1 << 20
UPLOAD = (30 if IS_SHORT else 120) * MEGABYTE
CAP_MEGABYTES = 512
# Smaller files must take less, or a reader that grows with its input would pass.
CAP_FOR_FILES = CAP_MEGABYTES // 2 if IS_SHORT else CAP_MEGABYTES
LENGTHS = [5000] if IS_SHORT else [50, 5000, 140_000]
DEADLINE = 1
# Work that is told to stop has done so within this many seconds.
GRACE = 10 if IS_SHORT else 3

# What makes each item of a list costly, where a route has such a field.
COSTLY = {"paths": 500_000, "cap": 2.5}
# An item for each list that the examples leave out, and the fields that cannot stand beside it.
ITEMS: dict[str, Any] = {
    "events": "2024-12-20:0.05",
    "days": 250, "steps": 250.5, "expiries": "2025-12-19", "holidays": "2025-01-02", "strikes": 0.2, "moneyness": 0.9,
    "deltas": 0.25, "products": "volatility_call", "closes": 100.0, "quantiles": 0.3, "log_returns": 0.01,
    "vix_levels": 30, "spot_moves": -0.01, "days_passed": 3, "parameter_sets": "spx-hargl", "models": "har",
    "horizons": 5, "history": {"close": 100.0, "rv": 1e-4},
}  # fmt: skip
OF_MODELS = {"state", "series", "history", "measure"}
RIVALS = [{"days", "steps", "expiries"}, {"strikes", "moneyness", "deltas"}, {"points", "log_returns"},
          {"closes", "elapsed_days", "realized_volatility"}, {"history", "series"}]  # fmt: skip


def repeated(opening: str, item: str, closing: str) -> bytes:
    return opening.encode() + item.encode() * (UPLOAD // len(item)) + closing.encode()


def archive(**parts: bytes) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as parts_of:
        for name, content in parts.items():
            parts_of.writestr(name, content)
    return file.getvalue()


def workbook(strings: bytes, rows: bytes) -> bytes:
    sheet = '<Relationship Id="r" Target="worksheets/s.xml" Type="a/worksheet"/>'
    parts = {
        "xl/workbook.xml": b'<workbook xmlns:r="r"><sheets><sheet name="a" r:id="r"/></sheets></workbook>',
        "_rels/.rels": b'<Relationships><Relationship Target="xl/workbook.xml" Type="a/officeDocument"/></Relationships>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{sheet}</Relationships>".encode(),
        "xl/sharedStrings.xml": b"<sst>" + strings + b"</sst>",
        "xl/worksheets/s.xml": b"<worksheet><sheetData>" + rows + b"</sheetData></worksheet>",
    }
    return archive(**parts)


def files() -> Iterator[tuple[str, bytes]]:
    """Each is small once compressed, and is built to make a reader hold many times its size."""
    tick = '{"Time":"2024-03-12 10:00:00","Price":100.5},'
    keyed = ",".join(f'"{row}":1' for row in range(UPLOAD // 26))
    texts = {
        "one JSON list": lambda: repeated('{"price":[', "1,", "1]}"),
        "two JSON lists": lambda: b'{"time":[' + (half := b"1," * (UPLOAD // 4)) + b'1],"price":[' + half + b"1]}",
        "empty records": lambda: repeated("[", "{},", "{}]"),
        "nested records": lambda: repeated('{"a":[', '{"b":[{}]},', "{}]}"),
        "one wide object": lambda: repeated('{"Data":{', '"a":1,', '"a":1}}'),
        "an id that is an object": lambda: repeated('{"quotes":[{"id":{', '"a":1,', '"a":1}}]}'),
        "pandas' columns": lambda: f'{{"Time":{{{keyed}}},"Price":{{{keyed}}}}}'.encode(),
        "records of ticks": lambda: repeated("[", tick, tick[:-1] + "]"),
        "JSON Lines with NaN": lambda: repeated("", '{"price":NaN}\n', ""),
        "open brackets": lambda: repeated("", "[", ""),
        "one day of ticks": lambda: repeated("time,price\n", "1710255600,1\n", ""),
        "one endless row": lambda: repeated("time,price\n1710255600,1\n", "," * 60_000 + '"\n"', "\n"),
        "a long chain": lambda: repeated("type,strike,days,spot\n", "c,1,1,1\n", ""),
        "a long book": lambda: b"type,strike,days,spot,quantity\n" + b"c,1,1,1,1\n" * 1_200_000,
    }
    for name, text in texts.items():
        yield name, gzip.compress(text(), 1)
    cell = b'<c t="s"><v>0</v></c>'
    yield "empty strings in a workbook", workbook(repeated("", "<si><t/></si>", ""), b"")
    yield (
        "one long string in many cells",
        workbook(b"<si><t>" + b"x" * 30_000 + b"</t></si>", b"<row>" + cell * 200_000),
    )
    yield "a zip of many files", archive(**{str(number): b"" for number in range(60_000)})
    yield "Parquet", (ROOT / "tests/fixtures/files/repeating.parquet").read_bytes()


def is_idle(replica: Replica) -> bool:
    metrics = call(replica.port, "GET", "/metrics")[1].decode()
    return all(
        re.search(rf"^smilecast_{gauge} 0$", metrics, re.MULTILINE) for gauge in ("pending_requests", "reserved_bytes")
    )


def attempt(replica: Replica, name: str, path: str, body: Any, longest: float, cap: int) -> None:
    """Nothing may fail, outlast its deadline, or pass the cap."""
    started = time.monotonic()
    status = call(replica.port, "POST", path, body, Prefer="wait=300")[0]
    wait_for(lambda: is_idle(replica), 300)
    seconds, peak = time.monotonic() - started, replica.megabytes()
    is_within = status in (200, 201, 400, 409, 413, 422, 503) and seconds < longest and peak < cap
    if not is_within or seconds > DEADLINE + 1:
        print(f"{path}, {name}: {status}, idle after {seconds:.1f} s, peak {peak:.0f} MB", flush=True)
    assert is_within


def long_lists(spec: Any) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for path, item in spec["paths"].items():
        content = item.get("post", {}).get("requestBody", {}).get("content", {}).get("application/json")
        if not content or "{" in path:
            continue
        fields = spec["components"]["schemas"][content["schema"]["$ref"].rsplit("/", 1)[1]]["properties"]
        example = {**content["example"], **{name: value for name, value in COSTLY.items() if name in fields}}
        if "valuation_date" in fields:
            example.setdefault("valuation_date", "2024-12-18")
        for name in (name for name, field in fields.items() if "array" in field.get("type", ())):
            rivals = {other for group in RIVALS if name in group for other in group}
            request = {other: value for other, value in example.items() if other not in rivals}
            # A list that neither the example nor ITEMS has is an error here, so that it cannot go untried.
            first = example[name][0] if example.get(name) else ITEMS[name]
            for length in LENGTHS:
                yield f"{length} {name}", path, {**request, name: [first] * length}
                if "parameter_set" in request:
                    own = {other: value for other, value in request.items() if other not in OF_MODELS}
                    yield f"{length} {name} from a mark", path, {**own, "parameter_set": "mark", name: [first] * length}


def check_lists() -> None:
    with service("--deadline-seconds", str(DEADLINE), "--job-deadline-seconds", str(DEADLINE)) as replica:
        call(replica.port, "PUT", "/v1/series/sample", (ROOT / "examples/daily.csv").read_bytes())
        saving = ("POST", "/v1/marks?save_as=mark", (ROOT / "examples/chain.csv").read_bytes())
        assert call(replica.port, *saving, Prefer="wait=60")[0] == 200
        requests = list(long_lists(json.loads(call(replica.port, "GET", "/openapi.json")[1])))
        for name, path, request in requests:
            attempt(replica, name, path, request, DEADLINE + GRACE, CAP_MEGABYTES)
        print(f"{len(requests)} requests with long lists: peak {replica.megabytes():.0f} MB")


def check_files() -> None:
    routes = ["/v1/realized-measures", "/v1/readings", "/v1/marks", "/v1/import"]
    peak = 0.0
    for name, file in files():
        with service() as replica:
            for path in routes:
                attempt(replica, name, path, file, 60 + GRACE, CAP_FOR_FILES)
            peak = max(peak, replica.megabytes())
    print(f"files of up to {UPLOAD // MEGABYTE} MiB: peak {peak:.0f} MB")


if __name__ == "__main__":
    check_lists()
    check_files()
