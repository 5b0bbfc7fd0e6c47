"""Queries as trees. `str` gives the Cypher."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from differential.values import Operator, Scalar, literal


def commas(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def words(*parts: object) -> str:
    """Leaves out the parts that are None, False or empty."""
    return " ".join(str(part) for part in parts if part)


@dataclass(frozen=True)
class Constant:
    value: Scalar

    def __str__(self) -> str:
        return literal(self.value)


@dataclass(frozen=True)
class Variable:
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
class Subquery:
    keyword: Literal["EXISTS", "COUNT"]
    match: Match

    def __str__(self) -> str:
        return f"{self.keyword} {{ {self.match} }}"


Expression = Constant | Variable | Property | Operation | Subquery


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
    """In a pattern's `{name: value}`."""

    name: str
    value: Scalar

    def __str__(self) -> str:
        return f"{{{self.name}: {literal(self.value)}}}"


@dataclass(frozen=True)
class NodePattern:
    variable: str
    labels: tuple[str, ...] = ()
    entry: Entry | None = None

    def __str__(self) -> str:
        return f"({words(':'.join([self.variable, *self.labels]), self.entry)})"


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
    entry: Entry | None
    node: NodePattern

    def __str__(self) -> str:
        name = self.variable + "|".join(f":{label}" for label in self.labels)
        left, right = {"->": ("-", "->"), "<-": ("<-", "-"), "-": ("-", "-")}[self.arrow]
        return f"{left}[{words(name, self.recursion, self.entry)}]{right}{self.node}"


@dataclass(frozen=True)
class PathPattern:
    variable: str | None
    start: NodePattern
    steps: tuple[Step, ...]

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


@dataclass(frozen=True)
class Unwind:
    items: Expression
    variable: str

    def __str__(self) -> str:
        return f"UNWIND {self.items} AS {self.variable}"


@dataclass(frozen=True)
class Item:
    value: Expression | Aggregate
    alias: str
    descending: bool = False

    def __str__(self) -> str:
        # Kùzu wants an alias for a named path, even its own name.
        is_bare = self.value == Variable(self.alias) and not self.alias.startswith("p")
        return self.alias if is_bare else f"{self.value} AS {self.alias}"


@dataclass(frozen=True)
class Page:
    """An ORDER BY of every item, which leaves no choice of rows, with SKIP and LIMIT."""

    skip: int
    limit: int


@dataclass(frozen=True)
class Projection:
    keyword: Literal["WITH", "RETURN"]
    distinct: bool
    items: tuple[Item, ...]
    page: Page | None
    where: Expression | None

    def __str__(self) -> str:
        order = commas(words(item.alias, item.descending and "DESC") for item in self.items)
        return words(
            self.keyword,
            self.distinct and "DISTINCT",
            commas(self.items),
            self.page and f"ORDER BY {order}",
            self.page and self.page.skip and f"SKIP {self.page.skip}",
            self.page and f"LIMIT {self.page.limit}",
            self.where and f"WHERE {self.where}",
        )


Clause = Match | Unwind | Projection


@dataclass(frozen=True)
class Part:
    clauses: tuple[Clause, ...]
    result: Projection

    def __str__(self) -> str:
        return words(*self.clauses, self.result)


@dataclass(frozen=True)
class Query:
    parts: tuple[Part, ...]
    keeps_duplicates: bool

    def __str__(self) -> str:
        return (" UNION ALL " if self.keeps_duplicates else " UNION ").join(map(str, self.parts))

    @property
    def is_ordered(self) -> bool:
        return len(self.parts) == 1 and self.parts[0].result.page is not None
