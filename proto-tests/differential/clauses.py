"""Clauses and statements as trees. `str` gives the Cypher."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from differential.parameters import Argument
from differential.syntax import (
    Aggregate,
    Entry,
    Expression,
    Match,
    PathPattern,
    Variable,
    commas,
    words,
)


@dataclass(frozen=True)
class ShortestPath:
    """Neo4j's form, with conditions on each rel `r` and each node `n` of the path."""

    function: Literal["shortestPath", "allShortestPaths"]
    variable: str
    # Of one recursive step.
    pattern: PathPattern
    rel_filter: Expression | None
    node_filter: Expression | None

    def __str__(self) -> str:
        tests = [
            self.rel_filter and f"all(r IN relationships({self.variable}) WHERE {self.rel_filter})",
            self.node_filter and f"all(n IN nodes({self.variable}) WHERE {self.node_filter})",
        ]
        where = " AND ".join(str(test) for test in tests if test)
        path = f"{self.variable} = {self.function}({self.pattern})"
        return words("MATCH", path, where and "WHERE", where)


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

    def __str__(self) -> str:
        # Kùzu wants an alias for a named path, even its own name.
        is_bare = self.value == Variable(self.alias) and not self.alias.startswith("p")
        return self.alias if is_bare else f"{self.value} AS {self.alias}"


@dataclass(frozen=True)
class SortKey:
    value: Expression
    descending: bool

    def __str__(self) -> str:
        return words(self.value, self.descending and "DESC")


@dataclass(frozen=True)
class Page:
    keys: tuple[SortKey, ...]
    skip: int
    limit: int

    def __str__(self) -> str:
        skip = self.skip and f"SKIP {self.skip}"
        return words("ORDER BY", commas(self.keys), skip, f"LIMIT {self.limit}")


@dataclass(frozen=True)
class Projection:
    keyword: Literal["WITH", "RETURN"]
    distinct: bool
    items: tuple[Item, ...]
    page: Page | None
    where: Expression | None

    def __str__(self) -> str:
        distinct, where = self.distinct and "DISTINCT", self.where and f"WHERE {self.where}"
        return words(self.keyword, distinct, commas(self.items), self.page, where)


@dataclass(frozen=True)
class Create:
    pattern: PathPattern

    def __str__(self) -> str:
        return f"CREATE {self.pattern}"


@dataclass(frozen=True)
class SetProperty:
    target: str
    entry: Entry

    def __str__(self) -> str:
        return f"{self.target}.{self.entry.name} = {self.entry.value}"


@dataclass(frozen=True)
class SetMap:
    target: str
    replaces: bool
    # A variable or parameter holds a record.
    source: tuple[Entry, ...] | Variable

    def __str__(self) -> str:
        source = f"{{{commas(self.source)}}}" if isinstance(self.source, tuple) else self.source
        return f"{self.target} {'=' if self.replaces else '+='} {source}"


Assignment = SetProperty | SetMap


@dataclass(frozen=True)
class Set:
    assignments: tuple[Assignment, ...]

    def __str__(self) -> str:
        return f"SET {commas(self.assignments)}"


@dataclass(frozen=True)
class Remove:
    target: str
    name: str

    def __str__(self) -> str:
        return f"REMOVE {self.target}.{self.name}"


@dataclass(frozen=True)
class Merge:
    pattern: PathPattern
    on_create: Set | None
    on_match: Set | None

    def __str__(self) -> str:
        on_create = self.on_create and f"ON CREATE {self.on_create}"
        on_match = self.on_match and f"ON MATCH {self.on_match}"
        return words("MERGE", self.pattern, on_create, on_match)


@dataclass(frozen=True)
class Delete:
    detach: bool
    targets: tuple[str, ...]

    def __str__(self) -> str:
        return words(self.detach and "DETACH", "DELETE", commas(self.targets))


Write = Create | Set | Remove | Merge | Delete
Clause = Match | ShortestPath | Unwind | Projection | Write


@dataclass(frozen=True)
class Part:
    clauses: tuple[Clause, ...]
    result: Projection | None

    def __str__(self) -> str:
        return words(*self.clauses, self.result)


@dataclass(frozen=True)
class Statement:
    parts: tuple[Part, ...]
    keeps_duplicates: bool
    arguments: tuple[Argument, ...]

    @property
    def writes(self) -> bool:
        return any(isinstance(clause, Write) for clause in self.parts[0].clauses)

    @cached_property
    def request(self) -> tuple[str, list[Argument]]:
        """The text and the arguments that it uses, numbered anew so that there is no gap."""
        numbers: dict[int, int] = {}

        def renumbered(parameter: re.Match[str]) -> str:
            return f"${numbers.setdefault(int(parameter[1]), len(numbers) + 1)}"

        text = (" UNION ALL " if self.keeps_duplicates else " UNION ").join(map(str, self.parts))
        return re.sub(r"\$(\d+)", renumbered, text), [self.arguments[n - 1] for n in numbers]

    def __str__(self) -> str:
        text, arguments = self.request
        return "\n".join([text, *(f"  ${n} = {each}" for n, each in enumerate(arguments, 1))])
