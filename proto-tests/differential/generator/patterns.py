"""Random patterns to match."""

from dataclasses import replace

from differential import operators
from differential.clauses import ShortestPath
from differential.generator.batches import Batches
from differential.generator.expressions import Binding, Scope, named
from differential.graph import Table
from differential.syntax import (
    Entry,
    Expression,
    Match,
    NodePattern,
    Operation,
    PathPattern,
    Property,
    Recursion,
    Step,
    Subquery,
)
from differential.values import Type, is_list

MODES = ["", "", "", "TRAIL", "ACYCLIC", "SHORTEST", "ALL SHORTEST", "WSHORTEST(id)"]


class Patterns(Batches):
    # The variables from before the pattern that is being made.
    outer: Scope
    # Whether a pattern may rule out the table that an earlier one was made for. Before a write it
    # may not, since a SET is refused if none of the tables that are left has the property.
    may_stray = True

    def likely_tables(self, binding: Binding) -> list[Table]:
        return binding.tables if self.may_stray else binding.tables[:1]

    def match(self, scope: Scope, optional: bool, most_patterns: int) -> Match:
        count = self.random.randint(1, most_patterns) if self.chance(0.5) else 1
        self.outer = scope.copy()
        patterns = tuple(self.path(scope) for _ in range(count))
        where = None
        while self.chance(0.25 if where else 0.5):
            condition = self.expression("BOOL", scope, self.random.choice([1, 1, 2]))
            where = Operation(operators.AND, (where, condition)) if where else condition
        return Match(optional, patterns, where)

    def path(self, scope: Scope) -> PathPattern:
        """Follows the schema, so that most patterns can match."""
        known = named(scope, "node")
        if known and self.chance(0.85):
            start = NodePattern(self.random.choice(known))
        else:
            start = self.new_node(scope, self.random.choice(self.graph.node_tables))
        table = self.random.choice(self.likely_tables(scope[start.variable]))
        steps = []
        for _ in range(self.random.choice([0, 0, 1, 1, 1, 1, 1, 2, 2, 2, 3])):
            if ways := self.ways(table):
                rel, forward, table = self.random.choice(ways)
                steps.append(self.step(scope, rel, forward, table))
        variable = None
        kinds = {scope[step.variable].kind for step in steps}
        if steps and "cheapest" not in kinds and self.chance(0.1):
            kind = "shortest" if "shortest" in kinds else "path"
            scope[variable := self.fresh("p")] = Binding(kind)
        return PathPattern(variable, start, tuple(steps))

    def labels(self, table: Table, tables: list[Table]) -> tuple[tuple[str, ...], list[Table]]:
        others = [other for other in tables if other is not table]
        if self.chance(0.2):
            return (), [table, *others]
        chosen = [table, *(other for other in others if self.chance(0.15))]
        return tuple(each.name for each in chosen), chosen

    def ways(self, table: Table) -> list[tuple[Table, bool, Table]]:
        """Each rel table at a node table, whether it leads away, and the table at its far end."""
        return [
            (rel, forward, far)
            for rel in self.graph.rel_tables
            for pair in rel.pairs
            for forward in (True, False)
            for far in self.graph.node_tables
            if (pair[not forward], pair[forward]) == (table.name, far.name)
        ]

    def entries(self, table: Table, share: float, scope: Scope) -> tuple[Entry, ...]:
        members = [
            Entry(name, Property(record, name))
            for record in named(scope, "record")
            for name, ty in scope[record].members
            if table.columns.get(name) == ty or (name in table.columns and ty == "DOUBLE")
        ]
        if members and self.chance(5 * share):
            return (members[0] if self.chance(0.7) else self.random.choice(members),)
        if not self.chance(share):
            return ()
        name = self.random.choice([*table.columns, *["k" if table.key == "k" else "id"] * 3])
        return (Entry(name, self.given(self.known_value(table, name), table.columns[name])),)

    def new_node(self, scope: Scope, table: Table) -> NodePattern:
        labels, tables = self.labels(table, self.graph.node_tables)
        scope[name := self.fresh("n")] = Binding("node", tables)
        return NodePattern(name, labels, self.entries(table, 0.12, self.outer))

    def step(self, scope: Scope, rel: Table, forward: bool, far: Table) -> Step:
        labels, tables = self.labels(rel, self.graph.rel_tables)
        name = self.fresh("e")
        recursion = self.recursion(tables) if self.chance(0.2) else None
        is_undirected = self.chance(0.2)
        if recursion and recursion.is_weighted:
            scope[name] = Binding("cheapest")
        elif recursion:
            scope[name] = Binding("shortest" if recursion.mode == "SHORTEST" else "path")
        else:
            scope[name] = Binding("rel", tables, is_undirected=is_undirected)
        closing = [n for n in named(scope, "node") if far in self.likely_tables(scope[n])]
        if closing and self.chance(0.2):
            node = NodePattern(self.random.choice(closing))
        else:
            node = self.new_node(scope, far)
        entries = self.entries(rel, 0.04, {} if recursion else self.outer)
        step = Step(name, labels, "->" if forward else "<-", recursion, entries, node)
        return replace(step, arrow="-") if is_undirected else step

    def recursion(self, rel_tables: list[Table]) -> Recursion:
        mode = self.random.choice(MODES)
        least = 1 if "SHORTEST" in mode else self.random.choice([0, 1, 1, 1, 2])
        most = max(least, self.random.randint(1, 5 if "SHORTEST" in mode else 3))
        # A bound that the cheapest path exceeds leaves the answer open.
        most = 30 if "WSHORTEST" in mode else most
        ends = {name for table in rel_tables for pair in table.pairs for name in pair}
        node_tables = [table for table in self.graph.node_tables if table.name in ends]

        filters = self.unequal("r", rel_tables, 0.15), self.unequal("n", node_tables, 0.15)
        return Recursion(mode, least, most, *filters)

    def unequal(self, variable: str, tables: list[Table], share: float) -> Expression | None:
        if not self.chance(share):
            return None
        columns = self.random.choice(tables).columns.items()
        name, ty = self.random.choice([(name, ty) for name, ty in columns if not is_list(ty)])
        return Operation(operators.UNEQUAL, (Property(variable, name), self.constant(ty)))

    def shortest_path(self, scope: Scope) -> ShortestPath:
        rel = self.random.choice(self.graph.rel_tables)
        ends = self.random.choice(rel.pairs)
        near, far = (next(t for t in self.graph.node_tables if t.name == end) for end in ends)
        self.outer = scope.copy()
        start, end = self.new_node(scope, near), self.new_node(scope, far)
        search = Recursion("", 1, self.random.randint(2, 5), None, None)
        step = Step("_rels", (rel.name,), self.random.choice(["->", "->", "-"]), search, (), end)
        finds_all = self.chance(0.4)
        scope[name := self.fresh("p")] = Binding("path" if finds_all else "shortest")
        return ShortestPath(
            "allShortestPaths" if finds_all else "shortestPath",
            name,
            PathPattern(None, start, (step,)),
            self.unequal("r", [rel], 0.7),
            self.unequal("n", [near], 0.3),
        )

    def subquery(self, ty: Type, scope: Scope) -> Subquery:
        node = self.random.choice(named(scope, "node"))
        ways = self.ways(self.random.choice(scope[node].tables))
        if ty == "INT64" and ways and self.chance(0.3):
            rel, forward, _ = self.random.choice(ways)
            step = Step(
                "_rel", (rel.name,), "->" if forward else "<-", None, (), NodePattern("_end")
            )
            pattern = PathPattern(None, NodePattern(node), (step,))
            return Subquery("size", Match(False, (pattern,), None))
        return Subquery("EXISTS" if ty == "BOOL" else "COUNT", self.match(scope.copy(), False, 1))
