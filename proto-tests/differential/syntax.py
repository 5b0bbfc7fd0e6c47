"""Expressions and patterns as trees. `str` gives the Cypher."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from differential.operators import Operator
from differential.parameters import records_literal
from differential.values import Shape, Type, literal


def commas(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def words(*parts: object) -> str:
    """Leaves out the parts that are None, False or empty."""
    return " ".join(str(part) for part in parts if part)


def descendants(tree: Any) -> Iterator[Any]:
    """The tree, and every tree within it."""
    if isinstance(tree, tuple):
        for item in tree:
            yield from descendants(item)
    elif hasattr(tree, "__dataclass_fields__"):
        yield tree
        if not isinstance(tree, Constant | Operator):
            yield from descendants(tuple(vars(tree).values()))


def shown(variable: str) -> str:
    """The referee needs a name even for what a pattern leaves anonymous."""
    return "" if variable.startswith("_") else variable


@dataclass(frozen=True)
class Constant:
    value: Any
    # With a shape, the value is a tuple of records.
    ty: Type | Shape = "INT64"

    def __str__(self) -> str:
        value, ty = self.value, self.ty
        return literal(value, ty) if isinstance(ty, str) else records_literal(value, ty)


@dataclass(frozen=True)
class Variable:
    # `$1` is a parameter.
    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Property:
    variable: str
    name: str

    def __str__(self) -> str:
        return f"{self.variable}.{self.name}"


@dataclass(frozen=True)
class Operation:
    operator: Operator
    operands: tuple[Expression, ...]

    def __str__(self) -> str:
        return self.operator.template.format(*self.operands)


@dataclass(frozen=True)
class Properties:
    """One property of each node or rel in a list."""

    elements: Expression
    name: str
    is_comprehension: bool
    sort: Literal["list_sort", ""]

    def __str__(self) -> str:
        form = "[x IN {} | x.{}]" if self.is_comprehension else "properties({}, '{}')"
        return f"{self.sort}({form.format(self.elements, self.name)})"


@dataclass(frozen=True)
class Subquery:
    keyword: Literal["EXISTS", "COUNT", "size"]
    match: Match

    def __str__(self) -> str:
        if self.keyword == "size":
            return f"size({self.match.patterns[0]})"
        return f"{self.keyword} {{ {self.match} }}"


Expression = Constant | Variable | Property | Properties | Operation | Subquery


@dataclass(frozen=True)
class Aggregate:
    operator: Operator
    distinct: bool
    # None is `*`.
    operand: Expression | None

    def __str__(self) -> str:
        return self.operator.template.format(
            words(self.distinct and "DISTINCT", self.operand or "*")
        )


@dataclass(frozen=True)
class Entry:
    """In `{name: value, …}`."""

    name: str
    value: Expression

    def __str__(self) -> str:
        return f"{self.name}: {self.value}"


def braces(entries: tuple[Entry, ...]) -> str:
    return f"{{{commas(entries)}}}" if entries else ""


@dataclass(frozen=True)
class NodePattern:
    variable: str
    labels: tuple[str, ...] = ()
    entries: tuple[Entry, ...] = ()

    def __str__(self) -> str:
        return f"({words(':'.join([shown(self.variable), *self.labels]), braces(self.entries))})"


@dataclass(frozen=True)
class Recursion:
    mode: str
    least: int
    most: int
    # About the variables `r` and `n`.
    rel_filter: Expression | None
    node_filter: Expression | None

    @property
    def is_weighted(self) -> bool:
        return self.mode == "WSHORTEST(id)"

    def __str__(self) -> str:
        filters = " AND ".join(str(f) for f in (self.rel_filter, self.node_filter) if f)
        step = filters and f"(r, n | WHERE {filters})"
        return words("*", self.mode, f"{self.least}..{self.most}", step)


@dataclass(frozen=True)
class Step:
    variable: str
    labels: tuple[str, ...]
    arrow: Literal["->", "<-", "-"]
    recursion: Recursion | None
    entries: tuple[Entry, ...]
    node: NodePattern

    def __str__(self) -> str:
        name = shown(self.variable) + "|".join(f":{label}" for label in self.labels)
        left, right = {"->": ("-", "->"), "<-": ("<-", "-"), "-": ("-", "-")}[self.arrow]
        return f"{left}[{words(name, self.recursion, braces(self.entries))}]{right}{self.node}"


@dataclass(frozen=True)
class PathPattern:
    variable: str | None
    start: NodePattern
    steps: tuple[Step, ...]

    @property
    def nodes(self) -> list[NodePattern]:
        return [self.start, *(step.node for step in self.steps)]

    @property
    def parts(self) -> list[NodePattern | Step]:
        return [*self.nodes, *self.steps]

    def __str__(self) -> str:
        return words(
            self.variable and f"{self.variable} =", "".join(map(str, [self.start, *self.steps]))
        )


@dataclass(frozen=True)
class Match:
    optional: bool
    patterns: tuple[PathPattern, ...]
    where: Expression | None

    def __str__(self) -> str:
        where = self.where and f"WHERE {self.where}"
        return words(self.optional and "OPTIONAL", "MATCH", commas(self.patterns), where)
