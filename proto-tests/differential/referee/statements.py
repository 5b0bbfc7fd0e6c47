"""Runs a statement clause by clause, with no optimisation, and says what has to come of it.

Rows travel as runs. The runs are in an order that the statement states, through UNWIND or ORDER BY,
and the rows within a run are in none.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby
from typing import Any

from differential.clauses import (
    Clause,
    Merge,
    Page,
    Part,
    Projection,
    ShortestPath,
    Statement,
    Unwind,
    Write,
)
from differential.errors import (
    EARLY_SUBQUERY,
    MAY_FAIL,
    OWN_ROW,
    ROW_ORDER,
    NoAnswerError,
    StatementError,
)
from differential.graph import PROPERTIES, Element, Graph
from differential.operators import Bag
from differential.referee.evaluator import Path, Row
from differential.referee.writer import Writer, names_set
from differential.syntax import Aggregate, Constant, Entry, Match, Property, Subquery, descendants
from differential.values import stored

Runs = list[list[Row]]
Rows = list[tuple[Any, ...]]


@dataclass(frozen=True)
class Ruling:
    runs: list[Rows]
    # The SQLSTATEs that the statement may fail with. If there are any, it has to fail.
    failures: set[str]
    graph: Graph
    effects: set[str]

    @property
    def changes(self) -> bool:
        return any(not effect.startswith("merges") for effect in self.effects)

    @cached_property
    def contents(self) -> Counter[Any]:
        return self.graph.contents()


def rule(statement: Statement, before: Graph) -> Ruling:
    """Raises NoAnswerError unless there is just one right outcome."""
    arguments = {f"${n}": each.value for n, each in enumerate(statement.arguments, 1)}
    referee = Referee(before.copy() if statement.writes else before, arguments)
    early = {state for part in statement.parts for state in referee.constant_failures(part)}
    try:
        runs = referee.answer(statement)
    except StatementError as error:
        return Ruling([], early | set(error.args), before, set())
    if early:
        raise NoAnswerError(MAY_FAIL)
    return Ruling(runs, set(), referee.graph, referee.effects)


def returned(value: Any) -> Any:
    """Of a node or rel, only what every table has is compared."""
    if isinstance(value, Element):
        return value.table.name, value.values["id"], value.values["i"]
    return value


def one_run(rows: Iterator[Row]) -> Runs:
    return [run] if (run := list(rows)) else []


def variables(match: Match) -> Iterator[str]:
    for pattern in match.patterns:
        yield from filter(None, [pattern.variable, *(part.variable for part in pattern.parts)])


def fixed_paths(match: Match) -> Row:
    """Stand-ins for the paths whose length is a constant."""
    absent: Any = None
    return {
        pattern.variable: Path((absent,) * len(pattern.nodes), (absent,) * len(pattern.steps))
        for pattern in match.patterns
        if pattern.variable and not any(step.recursion for step in pattern.steps)
    }


def has_subquery(tree: Any) -> bool:
    return any(isinstance(part, Subquery) for part in descendants(tree))


def has_subquery_on_what_it_sets(clause: Write) -> bool:
    subqueries = [part for part in descendants(clause) if isinstance(part, Subquery)]
    parts = (part for subquery in subqueries for part in descendants(subquery))
    return any(isinstance(p, Entry | Property) and p.name in names_set(clause) for p in parts)


def sets_another_rows_match(clause: Write, runs: Runs) -> bool:
    if not isinstance(clause, Merge):
        return False
    sets = filter(None, [clause.on_create, clause.on_match])
    targets = {each.target for changes in sets for each in changes.assignments}
    merged: set[Element | None] = set()
    for row in chain(*runs):
        if any(row[target] and row[target] in merged for target in targets):
            return True
        merged.update(row.get(part.variable) for part in clause.pattern.parts)
    return False


class Referee(Writer):
    def answer(self, statement: Statement) -> list[Rows]:
        runs = [
            [tuple(row.values()) for row in run]
            for part in statement.parts
            for run in self.part(part)
        ]
        first, *others = statement.parts
        if others or not (first.result and first.result.page):
            rows = list(chain(*runs))
            runs = [list(set(rows)) if others and not statement.keeps_duplicates else rows]
        return [[tuple(map(returned, row)) for row in run] for run in runs]

    def constant_failures(self, part: Part) -> Iterator[str]:
        """A server may evaluate a constant before it knows whether any row needs it."""
        constants: Row = {}
        for clause in *part.clauses, part.result:
            values: list[Any] = []
            if isinstance(clause, Match):
                constants |= fixed_paths(clause)
            elif isinstance(clause, Projection):
                values = [(item.value, item.alias) for item in clause.items]
            elif isinstance(clause, Write):
                values = [(e.value, e.name) for e in descendants(clause) if isinstance(e, Entry)]
            for value, name in values:
                if isinstance(value, Aggregate) or has_subquery(value):
                    continue
                try:
                    with suppress(KeyError):
                        if name in PROPERTIES:
                            stored(self.value(value, constants), PROPERTIES[name])
                        else:
                            constants[name] = self.value(value, constants)
                except StatementError as error:
                    yield from error.args

    def part(self, part: Part) -> Runs:
        runs: Runs = [[{}]]
        for at, clause in enumerate(part.clauses, 1):
            if isinstance(clause, Write):
                if has_subquery_on_what_it_sets(clause):
                    raise NoAnswerError(EARLY_SUBQUERY)
                runs = self.write(clause, runs)
                following = [*part.clauses, part.result][at]
                if isinstance(following, Projection) and sets_another_rows_match(clause, runs):
                    raise NoAnswerError(OWN_ROW)
                continue
            try:
                runs = self.reading(clause, runs)
            except StatementError as error:
                raise NoAnswerError(MAY_FAIL) from error
        if not part.result:
            return []
        failures: set[str] = set()
        runs = self.project(part.result, runs, failures)
        if failures:
            raise NoAnswerError(MAY_FAIL) if part.result.page else StatementError(*failures)
        return runs

    def reading(self, clause: Clause, runs: Runs) -> Runs:
        rows = chain(*runs)
        match clause:
            case Match():
                missing = [dict.fromkeys(variables(clause))] if clause.optional else []
                return one_run(
                    found
                    for row in rows
                    for found in self.matches(clause, row) or [m | row for m in missing]
                )
            case ShortestPath():
                return one_run(found for row in rows for found in self.shortest_paths(clause, row))
            case Unwind():
                runs = [unwound for run in runs for unwound in self.unwind(clause, run)]
                return one_run(chain(*runs)) if has_subquery(clause) else runs
            case Projection():
                failures: set[str] = set()
                runs = self.project(clause, runs, failures)
                if failures:
                    raise NoAnswerError(MAY_FAIL)
                return runs
        raise TypeError(clause)

    def unwind(self, clause: Unwind, run: list[Row]) -> Runs:
        lists = [self.value(clause.items, row) or () for row in run]
        self.spend(sum(map(len, lists)))
        rows = (
            row | {clause.variable: item}
            for row, items in zip(run, lists, strict=True)
            for item in items
        )
        is_ordered = len(run) == 1 and not isinstance(lists[0], Bag)
        return [[row] for row in rows] if is_ordered else one_run(rows)

    def project(self, projection: Projection, runs: Runs, failures: set[str]) -> Runs:
        items = projection.items
        plain = {item.alias: item.value for item in items if not isinstance(item.value, Aggregate)}

        def extended(row: Row) -> Row:
            row = row.copy()
            for alias, value in plain.items():
                try:
                    row[alias] = self.value(value, row)
                except StatementError as error:
                    failures.update(error.args)
                    row[alias] = None
            return row

        def narrowed(row: Row) -> Row:
            return {item.alias: row[item.alias] for item in items}

        runs = [[extended(row) for row in run] for run in runs]
        if len(plain) < len(items):
            runs = one_run(self.grouped(projection, list(plain), list(chain(*runs))))
        if projection.distinct:
            distinct = {tuple(narrowed(row).values()): row for row in chain(*runs)}
            runs = one_run(iter(distinct.values()))
        if projection.page:
            runs = self.ordered(projection.page, list(chain(*runs)))
        runs = [[narrowed(row) for row in run] for run in runs]
        if projection.page:
            runs = list(cut(runs, projection.page))
        runs = [[row for row in run if self.holds(projection.where, row)] for run in runs]
        # A subquery may be planned as a join, which keeps no order.
        if (
            projection.keyword == "WITH"
            and len(runs) > 1
            and has_subquery((items, projection.where))
        ):
            return one_run(chain(*runs))
        return [run for run in runs if run]

    def grouped(self, projection: Projection, keys: list[str], rows: list[Row]) -> Iterator[Row]:
        groups: dict[tuple[Any, ...], list[Row]] = {} if keys else {(): []}
        for row in rows:
            groups.setdefault(tuple(row[key] for key in keys), []).append(row)
        for values, members in groups.items():
            yield dict(zip(keys, values, strict=True)) | {
                item.alias: self.aggregate(item.value, members)
                for item in projection.items
                if isinstance(item.value, Aggregate)
            }

    def aggregate(self, aggregate: Aggregate, rows: list[Row]) -> Any:
        operand = aggregate.operand or Constant(1)
        values = [value for row in rows if (value := self.value(operand, row)) is not None]
        return aggregate.operator.apply([*dict.fromkeys(values)] if aggregate.distinct else values)

    def ordered(self, page: Page, rows: list[Row]) -> Runs:
        keyed = [([self.value(key.value, row) for key in page.keys], row) for row in rows]
        for at, key in reversed(list(enumerate(page.keys))):
            # Null is the largest value.
            keyed.sort(key=lambda pair: (pair[0][at] is None, pair[0][at]), reverse=key.descending)
        return [[row for _, row in ties] for _, ties in groupby(keyed, lambda pair: pair[0])]


def cut(runs: Runs, page: Page) -> Iterator[list[Row]]:
    start, end = page.skip, page.skip + page.limit
    for run in runs:
        kept = run[max(start, 0) : max(end, 0)]
        if 0 < len(kept) < len(run) and any(row != run[0] for row in run):
            raise NoAnswerError(ROW_ORDER)
        yield kept
        start, end = start - len(run), end - len(run)
