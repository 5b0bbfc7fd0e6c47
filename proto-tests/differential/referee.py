"""Answers a query by trying every combination, in the order written, with no optimisation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from differential.graph import Graph, Node, Rel
from differential.syntax import (
    Aggregate,
    Constant,
    Entry,
    Expression,
    Match,
    NodePattern,
    Operation,
    Part,
    PathPattern,
    Projection,
    Property,
    Query,
    Recursion,
    Step,
    Subquery,
    Unwind,
    Variable,
)

Row = dict[str, Any]
Rows = list[tuple[Any, ...]]

# Steps of work, after which a query counts as too large to be worth asking.
BUDGET = 10_000


class TooLargeError(Exception):
    pass


@dataclass(frozen=True)
class Path:
    """A named path has its ends among its nodes, and a recursive rel does not."""

    nodes: tuple[Node, ...]
    rels: tuple[Rel, ...]

    @property
    def cost(self) -> int:
        return sum(int(rel.values["id"] or 0) for rel in self.rels)


def fits(element: Node | Rel, labels: tuple[str, ...], entry: Entry | None) -> bool:
    has_label = not labels or element.table.name in labels
    return has_label and (entry is None or element.values.get(entry.name) == entry.value)


def variables(match: Match) -> Iterator[str]:
    for pattern in match.patterns:
        yield from filter(None, [pattern.variable, pattern.start.variable])
        for step in pattern.steps:
            yield from (step.variable, step.node.variable)


class Referee:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.touching = {
            n: [r for r in graph.rels if n in (r.source, r.target)] for n in graph.nodes
        }
        self.work = 0

    def answer(self, query: Query) -> Rows:
        self.work = 0
        rows = [tuple(row.values()) for part in query.parts for row in self.part(part)]
        is_set = len(query.parts) > 1 and not query.keeps_duplicates
        return list(dict.fromkeys(rows)) if is_set else rows

    def spend(self) -> None:
        self.work += 1
        if self.work > BUDGET:
            raise TooLargeError

    def part(self, part: Part) -> list[Row]:
        rows: list[Row] = [{}]
        for clause in *part.clauses, part.result:
            match clause:
                case Match():
                    missing = [dict.fromkeys(variables(clause))] if clause.optional else []
                    rows = [
                        found
                        for row in rows
                        for found in self.matches(clause, row) or [m | row for m in missing]
                    ]
                case Unwind(items, name):
                    rows = [row | {name: x} for row in rows for x in self.value(items, row) or ()]
                case Projection():
                    rows = self.project(clause, rows)
        return rows

    def value(self, expression: Expression, row: Row) -> Any:
        match expression:
            case Constant(value):
                return value
            case Variable(name):
                return row[name]
            case Property(variable, name):
                return row[variable] and row[variable].values.get(name)
            case Operation(operator, operands):
                values = [self.value(operand, row) for operand in operands]
                return None if operator.is_strict and None in values else operator.apply(*values)
            case Subquery(keyword, match):
                count = len(self.matches(match, row))
                return count if keyword == "COUNT" else count > 0

    def holds(self, condition: Expression | None, row: Row) -> bool:
        return condition is None or self.value(condition, row) is True

    def project(self, projection: Projection, rows: list[Row]) -> list[Row]:
        keys = {i.alias: i.value for i in projection.items if not isinstance(i.value, Aggregate)}
        groups = [
            ({name: self.value(key, row) for name, key in keys.items()}, [row]) for row in rows
        ]
        if len(keys) < len(projection.items):
            merged: dict[tuple[Any, ...], list[Row]] = {} if keys else {(): []}
            for key, members in groups:
                merged.setdefault(tuple(key.values()), []).extend(members)
            groups = [(dict(zip(keys, k, strict=True)), members) for k, members in merged.items()]
        rows = [
            {
                i.alias: self.aggregate(i.value, members)
                if isinstance(i.value, Aggregate)
                else key[i.alias]
                for i in projection.items
            }
            for key, members in groups
        ]
        if projection.distinct:
            rows = list({tuple(row.values()): row for row in rows}.values())
        if page := projection.page:
            for item in reversed(projection.items):
                # Null is the largest value.
                rows.sort(
                    key=lambda r: (r[item.alias] is None, r[item.alias]), reverse=item.descending
                )
            rows = rows[page.skip : page.skip + page.limit]
        return [row for row in rows if self.holds(projection.where, row)]

    def aggregate(self, aggregate: Aggregate, rows: list[Row]) -> Any:
        values = [self.value(aggregate.operand or Constant(1), row) for row in rows]
        values = [value for value in values if value is not None]
        return aggregate.operator.apply(list(set(values)) if aggregate.distinct else values)

    def matches(self, match: Match, outer: Row) -> list[Row]:
        rows = [outer]
        for pattern in match.patterns:
            rows = [found for row in rows for found in self.paths(pattern, row)]
        return [row for row in rows if self.holds(match.where, row)]

    def bind(self, pattern: NodePattern, node: Node, row: Row) -> Row | None:
        self.spend()
        if row.get(pattern.variable, node) is node and fits(node, pattern.labels, pattern.entry):
            return row | {pattern.variable: node}
        return None

    def paths(self, pattern: PathPattern, outer: Row) -> Iterator[Row]:
        name = pattern.start.variable
        starts = filter(None, [outer[name]]) if name in outer else self.graph.nodes
        found = [
            (row, Path((n,), ())) for n in starts if (row := self.bind(pattern.start, n, outer))
        ]
        for step in pattern.steps:
            found = [longer for row, path in found for longer in self.extend(step, row, path)]
        for row, path in found:
            yield row | {pattern.variable: path} if pattern.variable else row

    def extend(self, step: Step, row: Row, path: Path) -> Iterator[tuple[Row, Path]]:
        start = path.nodes[-1]
        if step.recursion:
            ways = self.walks(step, step.recursion, start)
        else:
            ways = [Path((node,), (rel,)) for rel, node in self.hops(step, start)]
        for way in ways:
            longer = Path(path.nodes + way.nodes, path.rels + way.rels)
            if bound := self.bind(step.node, longer.nodes[-1], row):
                value = Path(way.nodes[:-1], way.rels) if step.recursion else way.rels[0]
                yield bound | {step.variable: value}, longer

    def hops(self, step: Step, node: Node) -> Iterator[tuple[Rel, Node]]:
        """Without a direction, a loop is found from both of its ends."""
        for rel in self.touching[node]:
            if rel.source is node and step.arrow != "<-" and fits(rel, step.labels, step.entry):
                yield rel, rel.target
            if rel.target is node and step.arrow != "->" and fits(rel, step.labels, step.entry):
                yield rel, rel.source

    def walks(self, step: Step, recursion: Recursion, start: Node) -> list[Path]:
        """The ways from `start`, each without that node."""
        tables = [t for t in self.graph.rel_tables if not step.labels or t.name in step.labels]
        if all(start.table.name not in pair for table in tables for pair in table.pairs):
            # As in Kùzu, such a node does not even have a path of length 0.
            return []
        frontier, found = [Path((), ())], []
        reached = {start: Path((), ())}
        for length in range(recursion.most + 1):
            if length >= recursion.least:
                found += frontier
            if length == recursion.most:
                break
            longer = []
            for way in frontier:
                if not way.nodes or self.holds(recursion.node_filter, {"n": way.nodes[-1]}):
                    for rel, node in self.hops(step, (start, *way.nodes)[-1]):
                        self.spend()
                        if self.holds(recursion.rel_filter, {"r": rel}):
                            longer.append(Path((*way.nodes, node), (*way.rels, rel)))
            frontier = allowed(recursion.mode, longer, reached)
            reached |= {way.nodes[-1]: way for way in frontier}
        return [way for way in reached.values() if way.rels] if recursion.is_weighted else found


def allowed(mode: str, ways: list[Path], reached: dict[Node, Path]) -> list[Path]:
    """Among ways of one length. `reached` has the last shorter one that was kept for each end."""
    match mode:
        case "TRAIL":
            return [way for way in ways if len(set(way.rels)) == len(way.rels)]
        case "ACYCLIC":
            # As in Kùzu, this says nothing of the two ends.
            return [way for way in ways if len(set(way.nodes[:-1])) == len(way.nodes) - 1]
        case "ALL SHORTEST":
            return [way for way in ways if way.nodes[-1] not in reached]
        case "SHORTEST":
            return list({w.nodes[-1]: w for w in ways if w.nodes[-1] not in reached}.values())
        case "WSHORTEST(id)":
            cheapest = {w.nodes[-1]: w for w in sorted(ways, key=lambda way: -way.cost)}
            return [
                w for end, w in cheapest.items() if end not in reached or w.cost < reached[end].cost
            ]
        case _:
            return ways
