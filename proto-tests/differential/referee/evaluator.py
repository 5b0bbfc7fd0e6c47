"""Evaluates expressions, and matches patterns by trying every combination in the order written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from differential.clauses import ShortestPath
from differential.errors import TOO_LARGE, UNDEFINED, NoAnswerError
from differential.graph import PROPERTIES, Element, Graph, Node, Rel
from differential.syntax import (
    Constant,
    Entry,
    Expression,
    Match,
    NodePattern,
    Operation,
    PathPattern,
    Properties,
    Property,
    Recursion,
    Step,
    Subquery,
    Variable,
)
from differential.values import Record, stored

Row = dict[str, Any]
# One property of one node or rel.
Cell = tuple[Element, str]

# Steps of work, after which a statement counts as too large to be worth asking.
BUDGET = 2_000


@dataclass(frozen=True)
class Path:
    """A named path has its ends among its nodes, and a recursive rel does not."""

    nodes: tuple[Node, ...]
    rels: tuple[Rel, ...]

    @property
    def cost(self) -> int:
        return sum(int(rel.values["id"] or 0) for rel in self.rels)


# In a MERGE's pattern, a null. It finds the null that it would store.
STORED_NULL = object()


def are_equal(left: Any, right: Any) -> bool:
    """A DOUBLE is compared with any other number as a DOUBLE."""
    if left is None or right is None or right is STORED_NULL:
        return left is None and right is STORED_NULL
    if isinstance(left, float) or isinstance(right, float):
        return float(left) == float(right)
    return bool(left == right)


class Evaluator:
    def __init__(self, graph: Graph, arguments: Row) -> None:
        self.graph = graph
        self.arguments = arguments
        self.work = 0
        self.cells_read: set[Cell] = set()
        # The rels at each node that has not been deleted.
        self.touching: dict[Node, list[Rel]] = {node: [] for node in graph.nodes}
        for rel in graph.rels:
            self.connect(rel)

    def connect(self, rel: Rel) -> None:
        for end in {rel.source, rel.target}:
            self.touching[end].append(rel)

    def spend(self, steps: int = 1) -> None:
        self.work += steps
        if self.work > BUDGET:
            raise NoAnswerError(TOO_LARGE)

    def variable(self, name: str, row: Row) -> Any:
        return row[name] if name in row else self.arguments[name]

    def read(self, owner: Element | Record | None, name: str) -> Any:
        if not isinstance(owner, Element):
            return None if owner is None else owner.get(name)
        self.cells_read.add((owner, name))
        return owner.values.get(name)

    def value(self, expression: Expression, row: Row) -> Any:
        match expression:
            case Property():
                return self.read(self.variable(expression.variable, row), expression.name)
            case Constant():
                return expression.value
            case Variable():
                return self.variable(expression.name, row)
            case Operation(operator, operands):
                values = [self.value(operand, row) for operand in operands]
                return None if operator.is_strict and None in values else operator.apply(*values)
            case Properties():
                if (elements := self.value(expression.elements, row)) is None:
                    return None
                values = [self.read(element, expression.name) for element in elements]
                if expression.sort:
                    values.sort(key=lambda value: (value is not None, value))
                return tuple(values)
            case Subquery(keyword, match):
                count = len(self.matches(match, row))
                return count > 0 if keyword == "EXISTS" else count

    def holds(self, condition: Expression | None, row: Row) -> bool:
        return condition is None or self.value(condition, row) is True

    def matches(self, match: Match, outer: Row) -> list[Row]:
        rows = [outer]
        for pattern in match.patterns:
            rows = [found for row in rows for found in self.paths(pattern, row)]
        return [row for row in rows if self.holds(match.where, row)]

    def shortest_paths(self, clause: ShortestPath, outer: Row) -> list[Row]:
        """The shortest path that passes is the shortest among the nodes and rels that pass."""
        (step,) = clause.pattern.steps
        assert step.recursion
        mode = "SHORTEST" if clause.function == "shortestPath" else "ALL SHORTEST"
        search = Recursion(mode, 1, step.recursion.most, clause.rel_filter, clause.node_filter)
        steps = (replace(step, recursion=search),)
        return [
            row
            for row in self.paths(PathPattern(clause.variable, clause.pattern.start, steps), outer)
            if all(self.holds(clause.node_filter, {"n": n}) for n in row[clause.variable].nodes)
        ]

    def fits(self, element: Element, pattern: NodePattern | Step, row: Row) -> bool:
        if pattern.labels and element.table.name not in pattern.labels:
            return False
        return not pattern.entries or all(
            are_equal(self.read(element, entry.name), self.sought(entry, row))
            for entry in pattern.entries
        )

    def sought(self, entry: Entry, row: Row) -> Any:
        """A value in a pattern finds the FLOAT that it would be stored as."""
        value = self.value(entry.value, row)
        is_rounded = PROPERTIES[entry.name] == "FLOAT" and value is not STORED_NULL
        return stored(value, "FLOAT") if is_rounded else value

    def bind(self, pattern: NodePattern, node: Node, row: Row) -> Row | None:
        if row.get(pattern.variable, node) is not node or not self.fits(node, pattern, row):
            return None
        self.spend()
        return row | {pattern.variable: node}

    def paths(self, pattern: PathPattern, outer: Row) -> Iterator[Row]:
        bound = filter(None, (outer.get(node.variable) for node in pattern.nodes))
        if any(node not in self.touching for node in bound):
            raise NoAnswerError(UNDEFINED)
        name = pattern.start.variable
        starts = filter(None, [outer[name]]) if name in outer else self.graph.nodes
        self.spend()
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
            ways = [Path((node,), (rel,)) for rel, node in self.hops(step, start, row)]
        for way in ways:
            longer = Path(path.nodes + way.nodes, path.rels + way.rels)
            if bound := self.bind(step.node, longer.nodes[-1], row):
                value = Path(way.nodes[:-1], way.rels) if step.recursion else way.rels[0]
                yield bound | {step.variable: value}, longer

    def hops(self, step: Step, node: Node, row: Row) -> Iterator[tuple[Rel, Node]]:
        """Without a direction, a loop is found from both of its ends."""
        for rel in self.touching[node]:
            if rel.source is node and step.arrow != "<-" and self.fits(rel, step, row):
                yield rel, rel.target
            if rel.target is node and step.arrow != "->" and self.fits(rel, step, row):
                yield rel, rel.source

    def walks(self, step: Step, recursion: Recursion, start: Node) -> list[Path]:
        """The ways from `start`, each without that node."""
        tables = [t for t in self.graph.rel_tables if not step.labels or t.name in step.labels]
        if all(start.table.name not in pair for table in tables for pair in table.pairs):
            # As in Kùzu, such a node does not even have a path of length 0.
            return []
        if recursion.is_weighted and any((rel.values["id"] or 0) < 1 for rel in self.graph.rels):
            raise NoAnswerError(UNDEFINED)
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
                    for rel, node in self.hops(step, (start, *way.nodes)[-1], {}):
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
