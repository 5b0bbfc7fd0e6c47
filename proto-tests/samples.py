"""One value of each type, in every form that a test needs."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from server import Connection


@dataclass(frozen=True)
class Sample:
    column: str
    type: str
    pg_type: str
    """The name in `pg_type`."""
    text: str
    """As PostgreSQL prints it."""
    value: object

    @property
    def literal(self) -> str:
        return "'" + self.text.replace("'", "''") + "'"

    def cast(self, expression: str) -> str:
        """Reads PostgreSQL's text. Unlike SQL, Cypher never takes a string for another type."""
        is_array = self.pg_type.startswith("_")
        return f"{expression}::{self.pg_type[1:] + '[]' if is_array else self.pg_type}"


AT = dt.datetime(2024, 2, 29, 13, 14, 15, 678901)
AT_TEXT = "2024-02-29 13:14:15.678901"
ID = "0b1f6f0e-5c3a-4f7d-9a21-7e4d2c8b9f10"

# The types that every driver has one of its own for.
COMMON = [
    Sample("flag", "BOOL", "bool", "t", True),
    Sample("i16", "INT16", "int2", "-32768", -(2**15)),
    Sample("i32", "INT32", "int4", "2147483647", 2**31 - 1),
    Sample("i64", "INT64", "int8", "-9223372036854775807", 1 - 2**63),
    Sample("f32", "FLOAT", "float4", "1.5", 1.5),
    Sample("f64", "DOUBLE", "float8", "1e-07", 1e-7),
    Sample("price", "DECIMAL(12, 3)", "numeric", "-12345.670", Decimal("-12345.670")),
    Sample("words", "STRING", "text", 'it\'s "é" {a,b} %s \\', 'it\'s "é" {a,b} %s \\'),
    Sample("bytes", "BLOB", "bytea", r"\x00ff5c27", b"\x00\xff\\'"),
    Sample("uid", "UUID", "uuid", ID, UUID(ID)),
    Sample("born", "DATE", "date", "1969-12-31", dt.date(1969, 12, 31)),
    Sample("seen", "TIMESTAMP", "timestamp", AT_TEXT, AT),
    Sample("zoned", "TIMESTAMP_TZ", "timestamptz", f"{AT_TEXT}+00", AT.replace(tzinfo=dt.UTC)),
    Sample("span", "INTERVAL", "interval", "3 days 00:00:04.5", dt.timedelta(3, 4.5)),
    Sample("numbers", "INT64[]", "_int8", "{1,NULL,3}", [1, None, 3]),
    Sample("tags", "STRING[]", "_text", r'{"a b","","NULL","\\"}', ["a b", "", "NULL", "\\"]),
]

# The types that share a PostgreSQL type with another.
OTHER_SCALARS = [
    Sample("i8", "INT8", "int2", "-128", -128),
    Sample("u8", "UINT8", "int2", "255", 255),
    Sample("u16", "UINT16", "int4", "65535", 65535),
    Sample("u32", "UINT32", "int8", "4294967295", 2**32 - 1),
    Sample("u64", "UINT64", "numeric", str(2**64 - 1), 2**64 - 1),
    Sample("i128", "INT128", "numeric", str(1 - 2**127), 1 - 2**127),
    Sample("u128", "UINT128", "numeric", str(2**128 - 1), 2**128 - 1),
    Sample("ns", "TIMESTAMP_NS", "timestamp", AT_TEXT, AT),
    Sample("ms", "TIMESTAMP_MS", "timestamp", AT_TEXT[:-3], AT.replace(microsecond=678000)),
    Sample("sec", "TIMESTAMP_SEC", "timestamp", AT_TEXT[:-7], AT.replace(microsecond=0)),
    Sample("pair", "DOUBLE[2]", "_float8", "{0.5,-Infinity}", [0.5, float("-inf")]),
]

NESTED = [
    Sample("grid", "INT64[][]", "json", "[[1], [], null]", [[1], [], None]),
    Sample(
        "record",
        "STRUCT(ok BOOL, day DATE)",
        "json",
        '{"ok": true, "day": "2020-01-02"}',
        {"ok": True, "day": "2020-01-02"},
    ),
    Sample("lookup", "MAP(INT64, STRING)", "json", '{"1": "a"}', {"1": "a"}),
    Sample("either", "UNION(n INT64, s STRING)", "json", '"a"', "a"),
]

ALL = COMMON + OTHER_SCALARS + NESTED


def table(samples: list[Sample]) -> str:
    columns = "".join(f", {sample.column} {sample.type}" for sample in samples)
    return f"CREATE NODE TABLE Sample (id INT64 PRIMARY KEY{columns})"


def marks(samples: list[Sample], placeholder: str | list[str]) -> list[str]:
    """`placeholder` is the driver's, with `{}` for a number from 1, or a text for each sample."""
    if isinstance(placeholder, list):
        return placeholder
    return [placeholder.format(n) for n in range(1, len(samples) + 1)]


def casts(samples: list[Sample], placeholder: str | list[str]) -> list[str]:
    return [s.cast(mark) for s, mark in zip(samples, marks(samples, placeholder), strict=True)]


def create(samples: list[Sample], key: int, placeholder: str | list[str]) -> str:
    pairs = zip(samples, marks(samples, placeholder), strict=True)
    properties = "".join(f", {sample.column}: {mark}" for sample, mark in pairs)
    # Without the space, pgbench takes the label for a variable.
    return f"CREATE (s: Sample {{id: {key}{properties}}})"


def insert(samples: list[Sample], key: int, placeholder: str | list[str]) -> str:
    row = ", ".join(marks(samples, placeholder))
    return f"INSERT INTO Sample (id, {columns(samples)}) VALUES ({key}, {row})"


def columns(samples: list[Sample], prefix: str = "") -> str:
    return ", ".join(prefix + sample.column for sample in samples)


def match(samples: list[Sample]) -> str:
    return f"MATCH (s:Sample) RETURN {columns(samples, 's.')} ORDER BY s.id"


def select(samples: list[Sample]) -> str:
    return f"SELECT {columns(samples)} FROM Sample ORDER BY id"


def values(samples: list[Sample]) -> list[object]:
    return [sample.value for sample in samples]


def stored(db: Connection, samples: list[Sample]) -> list[list[object]]:
    """What another client wrote, as psycopg reads it."""
    return [list(row) for row in db.execute(select(samples).encode())]
