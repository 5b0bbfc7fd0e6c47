"""The values of parameters, and how they are sent."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from psycopg.postgres import types

from differential.values import Record, Shape, Type, is_list, literal

POSTGRES_TYPES = {
    "INT64": "int8",
    "DOUBLE": "float8",
    "FLOAT": "float4",
    "DECIMAL": "numeric",
    "STRING": "text",
    "BOOL": "bool",
    "DATE": "date",
    "TIMESTAMP": "timestamp",
}
JSON_TYPES = ["INT64", "DOUBLE", "STRING", "BOOL", "DATE_TEXT", "INT64[]", "DOUBLE[]", "STRING[]"]

# `untyped` is JSON without a declared type. `narrow` is an integer in the least type that holds it,
# as psycopg sends one.
Form = Literal["typed", "narrow", "json", "jsonb", "untyped"]


def with_integers(values: list[Any]) -> list[Any]:
    """Writes 2.0 as 2, as JavaScript does, if another of the values shows that they are doubles."""
    if not any(isinstance(value, float) and value % 1 for value in values):
        return values
    return [value if value is None or value % 1 else int(value) for value in values]


def as_written(records: tuple[Record, ...], shape: Shape) -> list[dict[str, Any]]:
    columns = {name: with_integers([record.get(name) for record in records]) for name, _ in shape}
    return [{name: columns[name][at] for name in record} for at, record in enumerate(records)]


def records_literal(records: tuple[Record, ...], shape: Shape) -> str:
    def struct(record: dict[str, Any]) -> str:
        return "{" + ", ".join(f"{name}: {literal(record[name], ty)}" for name, ty in shape) + "}"

    return f"[{', '.join(map(struct, as_written(records, shape)))}]"


@dataclass(frozen=True)
class Argument:
    # With a shape, a record or a tuple of them.
    value: Any
    ty: Type | Shape
    form: Form

    @property
    def is_json(self) -> bool:
        return self.form not in ("typed", "narrow")

    @property
    def oid(self) -> int:
        if self.is_json:
            return 0 if self.form == "untyped" else types[self.form].oid
        if self.form == "narrow" and abs(self.value) < 2**31:
            return types["int2" if abs(self.value) < 2**15 else "int4"].oid
        assert isinstance(self.ty, str)
        known = types[POSTGRES_TYPES[self.ty.removesuffix("[]")]]
        return known.array_oid if is_list(self.ty) else known.oid

    @property
    def text(self) -> str:
        if not isinstance(self.value, tuple):
            return json.dumps(self.value) if self.is_json else str(self.value)
        if not isinstance(self.ty, str):
            return json.dumps(as_written(self.value, self.ty))
        items = json.dumps(with_integers(list(self.value)))
        return items if self.is_json else "{" + items[1:-1] + "}"

    def __str__(self) -> str:
        return f"{self.text} ({types[self.oid].name if self.oid else 'no type'})"
