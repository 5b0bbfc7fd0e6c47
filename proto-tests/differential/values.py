"""Types and their values: how each is written, and what it becomes in another type."""

import struct
from collections.abc import Sequence
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal
from random import Random
from typing import Any

from differential.errors import OUT_OF_RANGE, StatementError

# A key of `VALUES`, or one with `[]` after it. DATE_TEXT is a STRING that holds a date.
Type = str
# The members of a struct.
Shape = tuple[tuple[str, Type], ...]


class Record(dict[str, Any]):
    """A struct's value. A member that JSON leaves out is left out here too."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def single_precision(number: float) -> float:
    rounded: float = struct.unpack("f", struct.pack("f", number))[0]
    return rounded


# Few values, so that they meet. Most doubles add up exactly in any order.
VALUES: dict[Type, Sequence[Any]] = {
    "INT64": [-2, 0, 1, 2, 3, 5, 8],
    "INT8": [-128, -2, 0, 1, 2, 3, 100, 127],
    "UINT8": [0, 1, 2, 3, 200, 255],
    "DOUBLE": [-1.5, 0.25, 0.75, 1.0, 2.0, 2.5, 7.75],
    "FLOAT": [-1.5, single_precision(0.1), 0.25, 1.0, 2.5],
    "DECIMAL": [Decimal(text) for text in ("-1.50", "0.10", "0.25", "1.00", "2.50", "19.99")],
    "STRING": ["a", "ab", "b", "Ba", "abc", "2", "10", "a string of more than twelve bytes"],
    "BOOL": [True, False],
    "DATE": [date(1969, 12, 31), date(2024, 2, 29), date(2024, 3, 4)],
    "DATE_TEXT": ["1969-12-31", "2024-02-29", "2024-04-03"],
    "TIMESTAMP": [datetime(1969, 12, 31, 23, 59), datetime(2024, 2, 29), datetime(2024, 2, 29, 12)],
}
# What a narrower type cannot hold, or holds only roughly.
AWKWARD_VALUES: dict[Type, Sequence[Any]] = {
    "INT64": [128, 300, 10_000, 2**24 + 1, 2**53 + 1],
    "DOUBLE": [0.1, 0.125, 0.0000001, 127.5, 2.0**24 + 1],
}
INTEGERS = {"INT8": range(-128, 128), "UINT8": range(256), "INT64": range(-(2**63), 2**63)}
NUMBERS = [*INTEGERS, "DECIMAL", "FLOAT", "DOUBLE"]
DECIMAL_LIMIT = 10_000

# What else a property of each type takes without a CAST.
ALSO_STORED: dict[Type, list[Type]] = {
    **{ty: [other for other in NUMBERS if other != ty] for ty in NUMBERS},
    "STRING": ["INT64"],
    "TIMESTAMP": ["DATE"],
    "INT64[]": ["DOUBLE[]"],
    "DOUBLE[]": ["INT64[]"],
}


def is_list(ty: Type) -> bool:
    return ty.endswith("[]")


def type_name(ty: Type) -> str:
    return "DECIMAL(6, 2)" if ty == "DECIMAL" else ty


def random_value(random: Random, ty: Type, null_share: float = 0, awkward_share: float = 0) -> Any:
    if random.random() < null_share:
        return None
    if is_list(ty):
        return tuple(random.choices(VALUES[ty[:-2]], k=random.choice([0, 1, 2, 2, 3, 5])))
    is_awkward = ty in AWKWARD_VALUES and random.random() < awkward_share
    return random.choice((AWKWARD_VALUES if is_awkward else VALUES)[ty])


def literal(value: Any, ty: Type) -> str:
    if value is None:
        return "NULL"
    if is_list(ty):
        items = ", ".join(literal(item, ty[:-2]) for item in value)
        return f"[{items}]" if value else f"CAST([] AS {ty})"
    match ty:
        case "INT8" | "UINT8" | "FLOAT" | "DECIMAL":
            return f"CAST('{value}' AS {type_name(ty)})"
        case "DATE" | "TIMESTAMP":
            return f"{ty.lower()}('{value}')"
        case _:
            return repr(value)


def widened(value: Any, ty: Type) -> Any:
    """The value in a type that it has in common with another."""
    if value is None:
        return None
    if is_list(ty):
        return tuple(widened(item, ty[:-2]) for item in value)
    match ty:
        case "DOUBLE":
            return float(value)
        case "DECIMAL":
            return Decimal(value)
        case "DATE":
            return date.fromisoformat(str(value))
        case "TIMESTAMP":
            return datetime.fromisoformat(str(value))
        case _:
            return value


def within(number: int, ty: Type) -> int:
    if number not in INTEGERS[ty]:
        raise StatementError(OUT_OF_RANGE)
    return number


def rounded(number: float | Decimal, ty: Type) -> int:
    """What CAST makes of a number."""
    whole = number.to_integral_value(ROUND_HALF_UP) if isinstance(number, Decimal) else number
    return within(round(whole), ty)


def stored(value: Any, ty: Type) -> Any:
    """The value as a property of that type holds it. An integer takes no fraction."""
    if value is None:
        return None
    if is_list(ty):
        return tuple(stored(item, ty[:-2]) for item in value)
    if ty in INTEGERS:
        if value % 1:
            raise StatementError(OUT_OF_RANGE)
        return within(int(value), ty)
    match ty:
        case "DECIMAL":
            return in_hundredths(value)
        case "FLOAT":
            return single_precision(float(value))
        case "STRING":
            return str(value)
        case _:
            return widened(value, ty)


def in_hundredths(number: int | float | Decimal) -> Decimal:
    if abs(float(number)) < DECIMAL_LIMIT:
        # A double counts as it is written, although 1.005 is a little less than that.
        exact = Decimal(str(number)).quantize(Decimal("0.01"), ROUND_HALF_UP)
        if abs(exact) < DECIMAL_LIMIT:
            return exact
    raise StatementError(OUT_OF_RANGE)
