"""Operators and aggregates: how each is written and what it gives."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from typing import Any

from differential.errors import (
    DIVISION_BY_ZERO,
    MAY_FAIL,
    ROUNDING,
    NoAnswerError,
    StatementError,
)
from differential.values import (
    DECIMAL_LIMIT,
    NUMBERS,
    Type,
    is_list,
    rounded,
    stored,
    widened,
    within,
)

LARGEST = 2**63 - 1


@dataclass(frozen=True)
class Operator:
    template: str
    # `T` stands for one scalar type throughout.
    operands: tuple[Type, ...]
    result: Type
    apply: Callable[..., Any]
    # Whether a null operand makes the result null.
    is_strict: bool = True


def conjunction(left: bool | None, right: bool | None) -> bool | None:
    return False if left is False or right is False else left and right


def disjunction(left: bool | None, right: bool | None) -> bool | None:
    return True if left or right else None if None in (left, right) else False


def quotient(left: int, right: int) -> int:
    if right == 0:
        raise StatementError(DIVISION_BY_ZERO)
    return abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)


def remainder(value: int) -> int:
    return value - 3 * quotient(value, 3)


def incremented(items: tuple[int | None, ...]) -> tuple[int | None, ...]:
    return tuple(None if item is None else item + 1 for item in items)


def joined(left: str | None, right: str | None) -> str:
    """As in Kùzu, `+` on strings is `concat`, which skips a null."""
    return (left or "") + (right or "")


def first_known(first: Any, second: Any) -> Any:
    return second if first is None else first


def choice(when: bool | None, then: Any, otherwise: Any) -> Any:
    return then if when else otherwise


def decimal_sum(left: Decimal, right: Decimal) -> Decimal:
    if abs(left + right) >= DECIMAL_LIMIT:
        # The referee does not follow how many digits each DECIMAL expression has.
        raise NoAnswerError(MAY_FAIL)
    return left + right


def float_sum(values: list[float]) -> float | None:
    if len(values) > 2 and any(abs(value) > 2**30 or value * 1024 % 1 for value in values):
        raise NoAnswerError(ROUNDING)
    return sum(values) if values else None


def mean(values: list[int]) -> float | None:
    total = float_sum([float(value) for value in values])
    if any(abs(value) > 2**50 for value in values):
        raise NoAnswerError(ROUNDING)
    return None if total is None else total / len(values)


EQUAL = Operator("({} = {})", ("T", "T"), "BOOL", operator.eq)
UNEQUAL = Operator("({} <> {})", ("T", "T"), "BOOL", operator.ne)
AND = Operator("({} AND {})", ("BOOL", "BOOL"), "BOOL", conjunction, False)
NOT = Operator("(NOT {})", ("BOOL",), "BOOL", operator.not_)
IS_NULL = Operator("({} IS NULL)", ("T",), "BOOL", lambda x: x is None, False)
PLUS = Operator("({} + {})", ("INT64", "INT64"), "INT64", operator.add)
TEXT = Operator("CAST({} AS STRING)", ("INT64",), "STRING", str)
CASE = "CASE WHEN {} THEN {} ELSE {} END"


def list_operators(item: Type) -> Iterator[Operator]:
    ty = f"{item}[]"
    yield Operator("[{}, {}]", (item, item), ty, lambda *items: items, False)
    yield Operator("size({})", (ty,), "INT64", len)
    yield Operator("reverse({})", (ty,), ty, lambda items: items[::-1])
    yield Operator("({} + {})", (ty, ty), ty, operator.add)
    yield Operator("list_append({}, {})", (ty, item), ty, lambda items, last: (*items, last))


# None of these fails on the values that a graph holds.
OPERATORS = [
    *[EQUAL, UNEQUAL, AND, NOT, IS_NULL, PLUS, TEXT],
    Operator("({} < {})", ("T", "T"), "BOOL", operator.lt),
    Operator("({} >= {})", ("T", "T"), "BOOL", operator.ge),
    Operator("({} > {})", ("INT64", "INT64"), "BOOL", operator.gt),
    Operator("({} OR {})", ("BOOL", "BOOL"), "BOOL", disjunction, False),
    Operator("({} XOR {})", ("BOOL", "BOOL"), "BOOL", operator.xor),
    Operator("({} IS NOT NULL)", ("T",), "BOOL", lambda x: x is not None, False),
    Operator("({} IN [1, 2, 3, 5, 12])", ("INT64",), "BOOL", lambda x: x in (1, 2, 3, 5, 12)),
    Operator("({} STARTS WITH {})", ("STRING", "STRING"), "BOOL", str.startswith),
    Operator("({} CONTAINS {})", ("STRING", "STRING"), "BOOL", operator.contains),
    Operator("({} - {})", ("INT64", "INT64"), "INT64", operator.sub),
    Operator("({} % 3)", ("INT64",), "INT64", remainder),
    Operator("({} / 2)", ("INT64",), "INT64", lambda x: quotient(x, 2)),
    Operator("({} + {})", ("DOUBLE", "DOUBLE"), "DOUBLE", operator.add),
    Operator("({} / 4)", ("DOUBLE",), "DOUBLE", lambda x: x / 4),
    Operator("({} + {})", ("DECIMAL", "DECIMAL"), "DECIMAL", decimal_sum),
    Operator("({} + 1)", ("DATE",), "DATE", lambda day: day + timedelta(1)),
    Operator("({} - {})", ("DATE", "DATE"), "INT64", lambda a, b: (a - b).days),
    Operator("size({})", ("STRING",), "INT64", len),
    Operator("lower({})", ("STRING",), "STRING", str.lower),
    Operator("reverse({})", ("STRING",), "STRING", lambda text: text[::-1]),
    Operator("({} + {})", ("STRING", "STRING"), "STRING", joined, False),
    Operator("coalesce({}, {})", ("T", "T"), "T", first_known, False),
    Operator(CASE, ("BOOL", "T", "T"), "T", choice, False),
    Operator("list_transform({}, x -> x + 1)", ("INT64[]",), "INT64[]", incremented),
    Operator(
        "range(1, {} % 3)", ("INT64",), "INT64[]", lambda n: tuple(range(1, remainder(n) + 1))
    ),
    *(each for item in ("INT64", "DOUBLE", "STRING") for each in list_operators(item)),
]

# The type in which two others meet.
COMMON_TYPES: dict[tuple[Type, Type], Type] = {
    **{(ty, "INT64"): "INT64" for ty in ("INT8", "UINT8")},
    **{(ty, "DECIMAL"): "DECIMAL" for ty in ("INT8", "UINT8", "INT64")},
    **{(ty, "DOUBLE"): "DOUBLE" for ty in NUMBERS if ty != "DOUBLE"},
    **{(ty, "FLOAT"): "DOUBLE" for ty in ("INT64", "DECIMAL")},
    ("DATE", "TIMESTAMP"): "TIMESTAMP",
    ("INT64[]", "DOUBLE[]"): "DOUBLE[]",
}
# These meet only to be compared.
COMPARED_TYPES = {
    ("INT8", "UINT8"): "INT64",
    ("INT8", "FLOAT"): "DOUBLE",
    ("DATE_TEXT", "DATE"): "DATE",
    ("DATE_TEXT", "TIMESTAMP"): "TIMESTAMP",
}


def in_type(ty: Type, apply: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: apply(*(widened(operand, ty) for operand in operands))


def as_double(template: str, operands: tuple[Type, ...]) -> str:
    """JSON beside a DECIMAL or a FLOAT takes that type, which the referee does not follow. A
    product is no JSON any more."""
    if not {"DECIMAL", "FLOAT"} & set(operands):
        return template
    return template.format(*("(1 * {})" if ty == "DOUBLE" else "{}" for ty in operands))


def comparisons(pair: tuple[Type, Type], common: Type) -> Iterator[Operator]:
    if not is_list(common):
        for sign, apply in ("=", operator.eq), ("<", operator.lt), (">=", operator.ge):
            yield Operator(f"({{}} {sign} {{}})", pair, "BOOL", in_type(common, apply))


def mixtures(pair: tuple[Type, Type], common: Type) -> Iterator[Operator]:
    def branch(when: bool | None, then: Any, otherwise: Any) -> Any:
        return widened(choice(when, then, otherwise), common)

    def is_among(value: Any, *items: Any) -> bool | None:
        return None if value is None else value in items

    def in_common(template: str) -> str:
        """A constant that the other type holds exactly may take that type, which has its own
        arithmetic. A value that was rounded stays so through the cast."""
        is_kept = common in ("INT64", "DOUBLE") and set(pair) != {"INT64", "DOUBLE"}
        return f"CAST({template} AS {common})" if is_kept else template

    yield Operator(in_common("coalesce({}, {})"), pair, common, in_type(common, first_known), False)
    yield Operator(in_common(CASE), ("BOOL", *pair), common, branch, False)
    if is_list(common):
        yield Operator("({} + {})", pair, common, in_type(common, operator.add))
        return
    second = in_type(common, lambda _, second: second)
    yield Operator(in_common("[{}, {}][2]"), pair, common, second, False)
    yield Operator("({} IN [{}, {}])", (*pair, pair[1]), "BOOL", in_type(common, is_among), False)
    if common in ("INT64", "DOUBLE"):
        both = f"CAST([{{}}, {{}}] AS {common}[])" if "FLOAT" in pair else "[{}, {}]"
        yield Operator(both, pair, f"{common}[]", in_type(common, lambda *x: x), False)
    if common in NUMBERS and ("FLOAT" not in pair or "DOUBLE" in pair):
        add = decimal_sum if common == "DECIMAL" else operator.add
        yield Operator("({} + {})", pair, common, in_type(common, add))
        yield Operator("({} - {})", pair, common, in_type(common, lambda a, b: add(a, -b)))


MIXED_OPERATORS = [
    replace(each, template=as_double(each.template, each.operands))
    for pairs, operators in ((COMMON_TYPES | COMPARED_TYPES, comparisons), (COMMON_TYPES, mixtures))
    for (left, right), common in pairs.items()
    for pair in ((left, right), (right, left))
    for each in operators(pair, common)
]

# These stand only where every plan has to evaluate them: at the top of what is stored or returned.
FALLIBLE_OPERATORS = [
    Operator("({} / {})", ("INT64", "INT64"), "INT64", quotient),
    Operator("({} * {})", ("INT64", "DOUBLE"), "DOUBLE", operator.mul),
    Operator("({} * 3)", ("DECIMAL",), "DECIMAL", lambda x: x * 3),
    Operator("({} + {})", ("INT8", "INT8"), "INT8", lambda a, b: within(a + b, "INT8")),
    Operator("({} - {})", ("UINT8", "UINT8"), "UINT8", lambda a, b: within(a - b, "UINT8")),
    Operator("CAST({} AS INT8)", ("DOUBLE",), "INT8", lambda x: rounded(x, "INT8")),
    Operator("CAST({} AS INT64)", ("DECIMAL",), "INT64", lambda x: rounded(x, "INT64")),
    Operator(
        f"({{}} + {LARGEST - 5} - {LARGEST - 5})",
        ("INT64",),
        "INT64",
        lambda x: within(x + LARGEST - 5, "INT64") - (LARGEST - 5),
    ),
]


def total(values: list[Any]) -> Any:
    return sum(values) if values else None


# Over a group's values that are not null.
AGGREGATES = [
    Operator("count({})", ("T",), "INT64", len),
    Operator("min({})", ("T",), "T", lambda values: min(values, default=None)),
    Operator("max({})", ("T",), "T", lambda values: max(values, default=None)),
    Operator("sum({})", ("DOUBLE",), "DOUBLE", float_sum),
    Operator("CAST(sum({}) AS INT64)", ("INT64",), "INT64", lambda v: stored(total(v), "INT64")),
    Operator("CAST(sum({}) AS INT64)", ("INT8",), "INT64", total),
    Operator("CAST(sum({}) AS DECIMAL(24, 2))", ("DECIMAL",), "DECIMAL", total),
    Operator("avg({})", ("INT64",), "DOUBLE", mean),
    *(
        Operator("list_sort(collect({}))", (ty,), f"{ty}[]", lambda v: tuple(sorted(v)) or None)
        for ty in ("INT64", "DOUBLE", "STRING")
    ),
]
COUNT = AGGREGATES[0]


class Bag(tuple[Any, ...]):
    """A list in no stated order."""


# Over nodes or rels.
COLLECT = Operator("collect({})", (), "", lambda elements: Bag(elements) or None)
LABEL = Operator("label({})", (), "STRING", lambda element: element.table.name)
SIZE = Operator("size({})", (), "INT64", len)

# Over a recursive rel or a path.
LENGTH = Operator("length({})", (), "INT64", lambda path: len(path.rels))
COST = Operator("cost({})", (), "DOUBLE", lambda path: float(path.cost))
NODES = Operator("nodes({})", (), "", lambda path: path.nodes)
RELS = Operator("rels({})", (), "", lambda path: path.rels)
