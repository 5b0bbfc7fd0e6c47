"""The referee's writing clauses. Rows take effect one at a time, and each sees those before it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from differential import errors
from differential.clauses import Create, Delete, Merge, Remove, Set, SetMap, SetProperty, Write
from differential.errors import NoAnswerError, StatementError
from differential.graph import PROPERTIES, Element, Graph, Node, Rel, Table
from differential.referee.evaluator import STORED_NULL, Cell, Evaluator, Row
from differential.syntax import (
    Constant,
    Entry,
    NodePattern,
    PathPattern,
    Property,
    Step,
    Variable,
    descendants,
)
from differential.values import stored

# Stands for a property in the `Cell` that says whether a node or rel exists.
EXISTENCE = ""


def names_set(tree: Any) -> set[str]:
    names: set[str] = set()
    for part in descendants(tree):
        if isinstance(part, SetProperty | SetMap):
            names.update([part.entry.name] if isinstance(part, SetProperty) else PROPERTIES)
    return names


def inputs(clause: Write, row: Row) -> Iterator[Any]:
    """All that the clause takes from the row."""
    changing = names_set(clause)
    for part in descendants(clause):
        match part:
            case Property(name) if isinstance(row.get(name), Element):
                yield row[name] if part.name in changing else row[name].values.get(part.name)
            case Property(name) if row.get(name) is not None:
                yield row[name].get(part.name)
            case Property(name) | Variable(name) | NodePattern(name):
                yield row.get(name)
            case SetProperty(name) | SetMap(name):
                yield row.get(name)


class Writer(Evaluator):
    def __init__(self, graph: Graph, arguments: Row) -> None:
        super().__init__(graph, arguments)
        self.tables = {table.name: table for table in graph.node_tables + graph.rel_tables}
        self.cells_written: set[Cell] = set()
        # A clause goes on after a failure, since a server may meet any of its failures first.
        self.failures: set[str] = set()
        self.effects: set[str] = set()

    def write(self, clause: Write, runs: list[list[Row]]) -> list[list[Row]]:
        """The runs are in order, and the rows within each are not."""
        self.spend(sum(map(len, runs)))
        match clause:
            case Create(pattern):
                runs = [[self.create(self.filled(pattern, r), r) for r in run] for run in runs]
            case Merge():
                runs = [self.merge(clause, run) for run in runs]
            case Set():
                for run in runs:
                    self.set_all(clause, run)
            case Remove(target, name):
                for row in chain(*runs):
                    self.assign(row[target], (Entry(name, Constant(None)),), row)
            case Delete(detach, targets):
                self.delete({row[name] for row in chain(*runs) for name in targets}, detach)
        if self.failures:
            raise StatementError(*self.failures)
        return runs

    def in_any_order(
        self, clause: Write, rows: list[Row], act: Callable[[Row], list[Row]]
    ) -> list[list[Row]]:
        """What `act` gives for each row. No order changes that if every two rows either keep clear
        of what the other writes, or do just the same. Otherwise there is no answer."""
        if len(rows) == 1:
            return [act(rows[0])]
        all_read, all_written = self.cells_read, self.cells_written
        results, users, written = [], dict[Cell, list[int]](), set[Cell]()
        for at, row in enumerate(rows):
            self.cells_read, self.cells_written = set(), set()
            results.append(act(row))
            written |= self.cells_written
            for cell in self.cells_read | self.cells_written:
                users.setdefault(cell, []).append(at)
        self.cells_read, self.cells_written = all_read | users.keys(), all_written | written

        def deed(at: int) -> tuple[list[Any], list[list[Any]]]:
            gains = [[v for name, v in out.items() if name not in rows[at]] for out in results[at]]
            return list(inputs(clause, rows[at])), gains

        for first, *others in {tuple(users[cell]) for cell in written}:
            if any(rows[other] != rows[first] for other in others):
                same = deed(first)
                if any(deed(other) != same for other in others):
                    raise NoAnswerError(errors.ROW_ORDER)
        return results

    def to_store(self, entry: Entry, row: Row, is_needed: bool = True) -> Any:
        try:
            value = self.value(entry.value, row)
            # `SET n.s = n.s + n.s` doubles it with each row.
            self.spend(len(value) // 100 if isinstance(value, str | tuple) else 0)
            return stored(value, PROPERTIES[entry.name])
        except StatementError as error:
            if not is_needed:
                raise NoAnswerError(errors.MAY_FAIL) from error
            self.failures.update(error.args)
            return None

    def filled(self, pattern: PathPattern, row: Row) -> PathPattern:
        """The pattern with the values that it would store."""
        is_whole = all(row.get(node.variable, True) for node in pattern.nodes)

        def values(part: NodePattern | Step) -> tuple[Entry, ...]:
            return tuple(
                Entry(entry.name, Constant(STORED_NULL if value is None else value))
                for entry in part.entries
                for value in [self.to_store(entry, row, is_whole)]
            )

        start, *nodes = (NodePattern(n.variable, n.labels, values(n)) for n in pattern.nodes)
        steps = zip(pattern.steps, nodes, strict=True)
        return PathPattern(
            None, start, tuple(replace(s, entries=values(s), node=node) for s, node in steps)
        )

    def new_values(self, part: NodePattern | Step) -> tuple[Table, dict[str, Any]]:
        table = self.tables[part.labels[0]]
        given = table.defaults | {entry.name: self.value(entry.value, {}) for entry in part.entries}
        known = {name: value for name, value in given.items() if value is not STORED_NULL}
        return table, {name: known.get(name) for name in table.columns}

    def create(self, pattern: PathPattern, row: Row) -> Row:
        row = row.copy()
        for node in pattern.nodes:
            if node.variable not in row:
                row[node.variable] = self.create_node(Node(*self.new_values(node)))
        for before, step in zip(pattern.nodes, pattern.steps, strict=False):
            ends = row[before.variable], row[step.node.variable]
            source, target = ends if step.arrow == "->" else ends[::-1]
            # As in Kùzu, no rel is created where an end is null.
            row[step.variable] = (
                source and target and self.create_rel(Rel(*self.new_values(step), source, target))
            )
        return row

    def create_node(self, node: Node) -> Node:
        table, key = node.table, node.table.key
        if key in table.columns:
            keys = (other.values[key] for other in self.graph.nodes if other.table is table)
            if node.values[key] is None:
                self.failures.add(errors.NULL_KEY)
            elif node.values[key] in keys:
                self.failures.add(errors.DUPLICATE)
        self.graph.nodes.append(node)
        self.touching[node] = []
        self.cells_written.add((node, EXISTENCE))
        self.effects.add("creates a node")
        return node

    def create_rel(self, rel: Rel) -> Rel:
        if not self.graph.has_room_for(rel.table, rel.source, rel.target):
            self.failures.add(errors.DUPLICATE)
        if rel.source in self.touching and rel.target in self.touching:
            self.graph.rels.append(rel)
            self.connect(rel)
        else:
            self.failures.add(errors.DANGLING_REL)
        self.cells_written.add((rel, EXISTENCE))
        self.effects.add("creates a rel")
        return rel

    def merge(self, clause: Merge, rows: list[Row]) -> list[Row]:
        sought: list[PathPattern] = []

        def merge_row(row: Row) -> list[Row]:
            ends = [row.get(node.variable, "new") for node in clause.pattern.nodes]
            if None in ends and ("new" in ends or len(ends) > 2):
                # The rest of the pattern would be created anew each time.
                self.failures.add(errors.NULL_NODE)
            sought.append(pattern := self.filled(clause.pattern, row))
            matches = list(self.paths(pattern, row))
            found = matches or [self.create(pattern, row)]
            self.effects.add("merges and matches" if matches else "merges and creates")
            cells = {(each[part.variable], EXISTENCE) for each in found for part in pattern.parts}
            self.cells_read |= cells
            if changes := clause.on_match if matches else clause.on_create:
                self.set_all(changes, found)
            return found

        results = self.in_any_order(clause, rows, merge_row)
        if any(row != rows[0] for row in rows):
            # Had it come last, a row could have matched what another one created or changed.
            compared = {entry.name for part in clause.pattern.parts for entry in part.entries}
            if compared & names_set(clause) or any(
                len(list(self.paths(pattern, row))) > len(found)
                for pattern, row, found in zip(sought, rows, results, strict=True)
            ):
                raise NoAnswerError(errors.ROW_ORDER)
        return list(chain(*results))

    def set_all(self, clause: Set, rows: list[Row]) -> None:
        def set_row(row: Row) -> list[Row]:
            for each in clause.assignments:
                target = row[each.target]
                if isinstance(each, SetProperty):
                    self.assign(target, (each.entry,), row)
                else:
                    self.assign(target, self.map_entries(each, target, row), row)
            return [row]

        self.in_any_order(clause, rows, set_row)

    def map_entries(self, change: SetMap, target: Element | None, row: Row) -> tuple[Entry, ...]:
        if isinstance(entries := change.source, Variable):
            record = self.value(entries, row)
            entries = tuple(Entry(name, Constant(value)) for name, value in record.items())
        if change.replaces and target:
            kept = {target.table.key, *(entry.name for entry in entries)}
            entries += tuple(Entry(c, Constant(None)) for c in target.values if c not in kept)
        return entries

    def assign(self, target: Element | None, entries: tuple[Entry, ...], row: Row) -> None:
        """A null, or a table without the property, is left alone."""
        columns = target.values if target else {}
        values = {entry.name: self.to_store(entry, row, entry.name in columns) for entry in entries}
        if target is None:
            return
        if target not in self.touching and target not in self.graph.rels:
            raise NoAnswerError(errors.UNDEFINED)
        for name in values.keys() & columns:
            if name == target.table.key:
                if values[name] not in (None, columns[name]):
                    self.failures.add(errors.KEY_CHANGED)
                continue
            if values[name] != columns[name]:
                self.effects.add(f"changes a {type(target).__name__.lower()}")
            columns[name] = values[name]
            self.cells_written.add((target, name))

    def delete(self, targets: set[Element | None], detach: bool) -> None:
        """A node may go together with its rels, whichever rows name them."""
        nodes = targets & self.touching.keys()
        attached = {rel for node, rels in self.touching.items() if node in nodes for rel in rels}
        if not detach and attached - targets:
            self.failures.add(errors.DANGLING_REL)
        rels = attached | (targets & set(self.graph.rels))
        self.graph.nodes = [node for node in self.graph.nodes if node not in nodes]
        self.graph.rels = [rel for rel in self.graph.rels if rel not in rels]
        self.touching = {
            node: [rel for rel in self.touching[node] if rel not in rels]
            for node in self.graph.nodes
        }
        self.effects.update(["deletes a node"] * bool(nodes) + ["deletes a rel"] * bool(rels))
