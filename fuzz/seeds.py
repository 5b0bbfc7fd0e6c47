"""Writes a first corpus for each fuzz target, from the project's tests and fixtures."""

import hashlib
import json
import re
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

PROJECT = Path(__file__).parent.parent
GRAPH = PROJECT / "proto-tests/fixtures/format-1/data/graphs/0"


def conformance_statements() -> Iterator[str]:
    record = re.compile(r"^(?:statement|query).*\n((?:(?!----).+\n)+)", re.MULTILINE)
    for path in sorted(PROJECT.glob("conformance/**/*.slt")):
        yield from record.findall(path.read_text())


def rust_strings(pattern: str) -> Iterator[bytes]:
    literal = re.compile(rb'"((?:[^"\\]|\\.)*)"', re.DOTALL)
    escapes = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"0": b"\0"}
    for path in sorted(PROJECT.glob(pattern)):
        for text in literal.findall(path.read_bytes()):
            yield re.sub(rb"\\(.)", lambda escape: escapes.get(escape[1], escape[1]), text)


def statements() -> Iterator[bytes]:
    yield from (b"\0" + text.encode() for text in conformance_statements())
    yield from (b"\0" + text for text in rust_strings("crates/cypher/tests/**/*.rs"))


def parameters() -> Iterator[bytes]:
    """Each text as every type, in each way of reading. The fuzzer keeps those that do something."""
    quoted = re.findall(r"'([^']{1,80})'", "".join(conformance_statements()))
    texts = {text.encode() for text in quoted} | set(rust_strings("crates/pgcodec/src/tests.rs"))
    shapes = {re.sub(rb"[a-zA-Z]+", b"a", re.sub(rb"\d+", b"0", t)): t for t in sorted(texts)}
    for number, text in enumerate(shapes.values()):
        for way in (0, 2, 4):
            yield from (bytes([way, ty, ty, 0]) + text for ty in range(number % 6, 48, 6))
    numeric = struct.pack(">6H", 2, 0, 0, 4, 12, 3400)
    int4_array = struct.pack(">8i", 1, 1, 23, 2, 1, 4, 7, -1)
    for binary in (numeric, int4_array, bytes(4), bytes(8), bytes(16)):
        yield from (bytes([1, pg_type // 2, pg_type, 0]) + binary for pg_type in range(128))


def csv() -> Iterator[bytes]:
    texts = [text for text in rust_strings("crates/load/src/tests/*.rs") if b"\n" in text]
    texts += [path.read_bytes()[:600] for path in sorted(PROJECT.glob("examples/**/*.csv"))]
    for number, text in enumerate(texts):
        yield bytes([0, 0, 0, 0, 0, 8]) + text
        yield bytes([number % 16, 128 + number % 128, 0, number % 5, number % 256, 8]) + text
    binary = b"PGCOPY\n\xff\r\n\0" + struct.pack(">iihiqh", 0, 0, 1, 8, 7, -1)
    yield from (bytes([1, option, 0, 1, 4, 8]) + binary for option in range(128, 160))


def manifest() -> Iterator[bytes]:
    whole = json.loads((GRAPH / "manifest.json").read_text())
    del whole["crc32c"]
    fewer_tables = {**whole, "nodes": whole["nodes"][1:], "rels": whole["rels"][:1]}
    for variant in (whole, fewer_tables, {**whole, "catalog": {}}):
        yield json.dumps(variant, separators=(",", ":")).encode()


def wal() -> Iterator[bytes]:
    (path,) = GRAPH.glob("wal-*.log")
    rest, frames = path.read_bytes()[32:], []
    while rest.startswith(b"FRMC"):
        (length,) = struct.unpack_from("<Q", rest, 12)
        frames.append(b"FRMC " + rest[28 : 28 + length])
        rest = rest[28 + length :]
    yield b"".join(frames) + b"FRME "
    yield b"".join(frame for frame in frames if b"node_tables" not in frame)
    yield frames[0] + b"FRMN FRMEf"
    yield from frames
    # The fixture is older than the entry for a change to the catalog.
    catalog = json.loads((GRAPH / "manifest.json").read_text())["catalog"]
    lists = {name: objects for name, objects in catalog.items() if isinstance(objects, list)}
    unchanged = catalog | {name: {"removed": [], "put": []} for name in lists}
    for name, objects in lists.items():
        last = [known["name"] for known in objects[-1:]]
        for put in ([], objects[-1:]):
            text = json.dumps(unchanged | {name: {"removed": last, "put": put}}).encode()
            length = bytes([len(text) & 0x7F | 0x80, len(text) >> 7])
            yield b"FRMC \2\1\4" + length + text + frames[-1]


if __name__ == "__main__":
    for seeds in (csv, manifest, parameters, statements, wal):
        folder = Path(sys.argv[1], seeds.__name__)
        folder.mkdir(parents=True, exist_ok=True)
        for seed in seeds():
            (folder / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
