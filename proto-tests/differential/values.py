"""Types, values, and the operators over them: how each is written and what it gives."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any, Literal

Scalar = int | float | str | bool | None
Type = Literal["INT64", "STRING", "BOOL", "DOUBLE", "INT64[]"]
SCALAR_TYPES: list[Type] = ["INT64", "INT64", "STRING", "BOOL", "DOUBLE"]

# Few values, so that they meet. The doubles add up exactly in any order.
VALUES: dict[Type, list[Scalar]] = {
    "INT64": [-2, 0, 1, 2, 3, 5, 8],
    "STRING": ["a", "ab", "b", "Ba", "abc", "a string of more than twelve bytes"],
    "BOOL": [True, False],
    "DOUBLE": [-1.5, 0.25, 1.0, 2.0, 7.75],
}


def random_value(random: Random, ty: Type, null_share: float = 0) -> Scalar:
    return None if random.random() < null_share else random.choice(VALUES[ty])


def literal(value: Scalar) -> str:
    return "NULL" if value is None else repr(value)


@dataclass(frozen=True)
class Operator:
    template: str
    # `T` stands for one scalar type throughout.
    operands: tuple[Type | Literal["T"], ...]
    result: Type | Literal["T"]
    apply: Callable[..., Any]
    # Whether a null operand makes the result null.
    is_strict: bool = True


def conjunction(left: bool | None, right: bool | None) -> bool | None:
    return False if left is False or right is False else left and right


def disjunction(left: bool | None, right: bool | None) -> bool | None:
    return True if left or right else None if None in (left, right) else False


def remainder(value: int) -> int:
    return int(math.fmod(value, 3))


def incremented(items: tuple[int | None, ...]) -> tuple[int | None, ...]:
    return tuple(None if item is None else item + 1 for item in items)


EQUAL = Operator("({} = {})", ("T", "T"), "BOOL", operator.eq)
UNEQUAL = Operator("({} <> {})", ("T", "T"), "BOOL", operator.ne)
AND = Operator("({} AND {})", ("BOOL", "BOOL"), "BOOL", conjunction, False)
NOT = Operator("(NOT {})", ("BOOL",), "BOOL", operator.not_)
IS_NULL = Operator("({} IS NULL)", ("T",), "BOOL", lambda x: x is None, False)

OPERATORS = [
    EQUAL,
    UNEQUAL,
    AND,
    NOT,
    IS_NULL,
    Operator("({} < {})", ("T", "T"), "BOOL", operator.lt),
    Operator("({} >= {})", ("T", "T"), "BOOL", operator.ge),
    Operator("({} <= {})", ("INT64", "DOUBLE"), "BOOL", operator.le),
    Operator("({} > {})", ("INT64", "INT64"), "BOOL", operator.gt),
    Operator("({} OR {})", ("BOOL", "BOOL"), "BOOL", disjunction, False),
    Operator("({} XOR {})", ("BOOL", "BOOL"), "BOOL", operator.xor),
    Operator("({} IS NOT NULL)", ("T",), "BOOL", lambda x: x is not None, False),
    Operator("({} IN [1, 2, 3, 5, 12])", ("INT64",), "BOOL", lambda x: x in (1, 2, 3, 5, 12)),
    Operator("({} STARTS WITH {})", ("STRING", "STRING"), "BOOL", str.startswith),
    Operator("({} CONTAINS {})", ("STRING", "STRING"), "BOOL", operator.contains),
    Operator("({} + {})", ("INT64", "INT64"), "INT64", operator.add),
    Operator("({} - {})", ("INT64", "INT64"), "INT64", operator.sub),
    Operator("({} % 3)", ("INT64",), "INT64", remainder),
    Operator("({} + {})", ("DOUBLE", "INT64"), "DOUBLE", operator.add),
    Operator("size({})", ("STRING",), "INT64", len),
    Operator("lower({})", ("STRING",), "STRING", str.lower),
    Operator("CAST({} AS STRING)", ("INT64",), "STRING", str),
    Operator("coalesce({}, {})", ("T", "T"), "T", lambda a, b: b if a is None else a, False),
    Operator(
        "CASE WHEN {} THEN {} ELSE {} END",
        ("BOOL", "T", "T"),
        "T",
        lambda when, then, otherwise: then if when else otherwise,
        False,
    ),
    Operator("size({})", ("INT64[]",), "INT64", len),
    Operator("list_transform({}, x -> x + 1)", ("INT64[]",), "INT64[]", incremented),
    Operator("[{}, {}]", ("INT64", "INT64"), "INT64[]", lambda *items: items, False),
    Operator(
        "range(1, {} % 3)", ("INT64",), "INT64[]", lambda n: tuple(range(1, remainder(n) + 1))
    ),
]

# Over a group's values that are not null.
AGGREGATES = [
    Operator("count({})", ("T",), "INT64", len),
    Operator("min({})", ("T",), "T", lambda values: min(values, default=None)),
    Operator("max({})", ("T",), "T", lambda values: max(values, default=None)),
    Operator("sum({})", ("DOUBLE",), "DOUBLE", lambda values: sum(values) if values else None),
    Operator("CAST(sum({}) AS INT64)", ("INT64",), "INT64", lambda v: sum(v) if v else None),
    Operator("avg({})", ("INT64",), "DOUBLE", lambda v: sum(v) / len(v) if v else None),
    Operator("list_sort(collect({}))", ("INT64",), "INT64[]", lambda v: tuple(sorted(v)) or None),
]
COUNT = AGGREGATES[0]

# Over a node or rel.
LABEL = Operator("label({})", (), "STRING", lambda element: element.table.name)

# Over a recursive rel or a path.
LENGTH = Operator("length({})", (), "INT64", lambda path: len(path.rels))
COST = Operator("cost({})", (), "DOUBLE", lambda path: float(path.cost))
PATH_OPERATORS = [
    LENGTH,
    Operator("size(nodes({}))", (), "INT64", lambda path: len(path.nodes)),
    Operator(
        "properties(rels({}), 'id')",
        (),
        "INT64[]",
        lambda path: tuple(r.values["id"] for r in path.rels),
    ),
    Operator(
        "properties(nodes({}), 'id')",
        (),
        "INT64[]",
        lambda path: tuple(n.values["id"] for n in path.nodes),
    ),
]
