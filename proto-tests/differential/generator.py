"""Random queries that fit a graph's schema and have one right answer."""

from dataclasses import dataclass, field, replace
from random import Random
from typing import Literal

from differential import values
from differential.graph import Graph, Table
from differential.syntax import (
    Aggregate,
    Clause,
    Constant,
    Entry,
    Expression,
    Item,
    Match,
    NodePattern,
    Operation,
    Page,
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
from differential.values import SCALAR_TYPES, Operator, Type, random_value


@dataclass(frozen=True)
class Binding:
    """What a variable is. Of a `shortest` path only the length is certain, and of a `cheapest`
    one only the cost."""

    kind: Literal["node", "rel", "path", "shortest", "cheapest"] | Type
    tables: list[Table] = field(default_factory=list)


Scope = dict[str, Binding]
MODES = ["", "", "", "TRAIL", "ACYCLIC", "SHORTEST", "ALL SHORTEST", "WSHORTEST(id)"]


def named(scope: Scope, *kinds: str) -> list[str]:
    return [name for name, binding in scope.items() if binding.kind in kinds]


class Generator:
    def __init__(self, random: Random, graph: Graph) -> None:
        self.random = random
        self.graph = graph
        self.names_used = 0

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def fresh(self, prefix: str) -> str:
        self.names_used += 1
        return f"{prefix}{self.names_used}"

    def query(self) -> Query:
        self.names_used = 0
        types = self.random.choices([*SCALAR_TYPES, "INT64[]"], k=self.random.randint(1, 3))
        if self.chance(0.06):
            return Query((self.part(types, False), self.part(types, False)), self.chance(0.5))
        return Query((self.part(types, True),), False)

    def part(self, types: list[Type], may_order: bool) -> Part:
        scope: Scope = {}
        clauses: list[Clause] = [self.match(scope, self.chance(0.03), 2)]
        for _ in range(self.random.choice([0, 0, 0, 1, 1, 2, 3])):
            if self.chance(0.55):
                clauses.append(self.match(scope, self.chance(0.6), 1))
            elif self.chance(0.75):
                clauses.append(self.with_clause(scope))
            else:
                clauses.append(
                    Unwind(self.expression("INT64[]", scope, 1), name := self.fresh("u"))
                )
                scope[name] = Binding("INT64")
        groups = self.chance(0.45)
        items = [self.item(ty, scope, f"c{n}", groups) for n, ty in enumerate(types)]
        page = self.page() if may_order and "INT64[]" not in types and self.chance(0.25) else None
        return Part(
            tuple(clauses), Projection("RETURN", self.chance(0.2), tuple(items), page, None)
        )

    def page(self) -> Page:
        return Page(self.random.choice([0, 0, 1, 3]), self.random.choice([1, 3, 10, 100]))

    def with_clause(self, scope: Scope) -> Projection:
        groups, distinct = self.chance(0.4), self.chance(0.2)
        kinds = ["node", *SCALAR_TYPES] + ([] if groups or distinct else ["rel", "path", "INT64[]"])
        kept = {name: scope[name] for name in named(scope, *kinds) if self.chance(0.6)}
        items = [Item(Variable(name), name) for name in kept]
        for ty in self.random.choices(
            [*SCALAR_TYPES, "INT64[]"], k=self.random.randint(not kept, 2)
        ):
            items.append(self.item(ty, scope, name := self.fresh("v"), groups))
            kept[name] = Binding(ty)
        scope.clear()
        scope.update(kept)
        is_sortable = all(binding.kind in SCALAR_TYPES for binding in kept.values())
        page = self.page() if is_sortable and self.chance(0.5) else None
        where = self.expression("BOOL", scope, 2) if self.chance(0.3) else None
        return Projection("WITH", distinct, tuple(items), page, where)

    def item(self, ty: Type, scope: Scope, alias: str, groups: bool) -> Item:
        descending = self.chance(0.4)
        if not groups or self.chance(0.35):
            return Item(
                self.expression(ty, scope, self.random.choice([0, 0, 1, 2])), alias, descending
            )
        distinct = self.chance(0.3)
        if ty == "INT64" and self.chance(0.6):
            elements = named(scope, "node", "rel")
            if elements and self.chance(0.4):
                counted = Variable(self.random.choice(elements))
                return Item(Aggregate(values.COUNT, distinct, counted), alias, descending)
            return Item(Aggregate(values.COUNT, False, None), alias, descending)
        operator, (operand_type,) = self.operator(values.AGGREGATES, ty)
        operand = self.expression(operand_type, scope, self.random.choice([0, 0, 1]))
        return Item(Aggregate(operator, distinct, operand), alias, descending)

    def match(self, scope: Scope, optional: bool, most_patterns: int) -> Match:
        count = self.random.randint(1, most_patterns) if self.chance(0.5) else 1
        patterns = tuple(self.path(scope) for _ in range(count))
        where = None
        while self.chance(0.25 if where else 0.5):
            condition = self.expression("BOOL", scope, self.random.choice([1, 1, 2]))
            where = Operation(values.AND, (where, condition)) if where else condition
        return Match(optional, patterns, where)

    def path(self, scope: Scope) -> PathPattern:
        """Follows the schema, so that most patterns can match."""
        known = named(scope, "node")
        if known and self.chance(0.85):
            start = NodePattern(self.random.choice(known))
        else:
            start = self.new_node(scope, self.random.choice(self.graph.node_tables))
        table = self.random.choice(scope[start.variable].tables)
        steps = []
        for _ in range(self.random.choice([0, 1, 1, 1, 1, 1, 2, 2, 2, 3])):
            ways = [
                (rel, forward, pair[forward])
                for rel in self.graph.rel_tables
                for pair in rel.pairs
                for forward in (True, False)
                if pair[not forward] == table.name
            ]
            if ways:
                rel, forward, far = self.random.choice(ways)
                table = next(t for t in self.graph.node_tables if t.name == far)
                steps.append(self.step(scope, rel, forward, table))
        variable = None
        kinds = {scope[step.variable].kind for step in steps}
        if steps and "cheapest" not in kinds and self.chance(0.1):
            kind: Literal["shortest", "path"] = "shortest" if "shortest" in kinds else "path"
            scope[variable := self.fresh("p")] = Binding(kind)
        return PathPattern(variable, start, tuple(steps))

    def labels(self, table: Table, tables: list[Table]) -> tuple[tuple[str, ...], list[Table]]:
        if self.chance(0.2):
            return (), tables
        chosen = [t for t in tables if t is table or self.chance(0.15)]
        return tuple(t.name for t in chosen), chosen

    def entry(self, table: Table, share: float) -> Entry | None:
        elements = [e for e in self.graph.elements() if e.table is table]
        if not elements or not self.chance(share):
            return None
        name = self.random.choice([*table.columns, *[table.key or "id"] * 3])
        value = self.random.choice(elements).values[name]
        return None if value is None else Entry(name, value)

    def new_node(self, scope: Scope, table: Table) -> NodePattern:
        labels, tables = self.labels(table, self.graph.node_tables)
        scope[name := self.fresh("n")] = Binding("node", tables)
        return NodePattern(name, labels, self.entry(table, 0.1))

    def step(self, scope: Scope, rel: Table, forward: bool, far: Table) -> Step:
        labels, tables = self.labels(rel, self.graph.rel_tables)
        name = self.fresh("e")
        recursion = self.recursion(tables) if self.chance(0.2) else None
        if recursion and recursion.is_weighted:
            scope[name] = Binding("cheapest")
        elif recursion:
            scope[name] = Binding("shortest" if recursion.mode == "SHORTEST" else "path")
        else:
            scope[name] = Binding("rel", tables)
        closing = [known for known in named(scope, "node") if far in scope[known].tables]
        if closing and self.chance(0.2):
            node = NodePattern(self.random.choice(closing))
        else:
            node = self.new_node(scope, far)
        step = Step(name, labels, "->" if forward else "<-", recursion, self.entry(rel, 0.04), node)
        return replace(step, arrow="-") if self.chance(0.2) else step

    def recursion(self, rel_tables: list[Table]) -> Recursion:
        mode = self.random.choice(MODES)
        least = 1 if "SHORTEST" in mode else self.random.choice([0, 1, 1, 1, 2])
        most = max(least, self.random.randint(1, 5 if "SHORTEST" in mode else 3))
        # A bound that the cheapest path exceeds leaves the answer open.
        most = 30 if "WSHORTEST" in mode else most
        ends = {name for table in rel_tables for pair in table.pairs for name in pair}
        node_tables = [table for table in self.graph.node_tables if table.name in ends]

        def condition(variable: str, tables: list[Table]) -> Expression | None:
            if not self.chance(0.15):
                return None
            name, ty = self.random.choice(list(self.random.choice(tables).columns.items()))
            return Operation(values.UNEQUAL, (Property(variable, name), self.constant(ty)))

        filters = condition("r", rel_tables), condition("n", node_tables)
        return Recursion(mode, least, most, *filters)

    def operator(self, operators: list[Operator], ty: Type) -> tuple[Operator, list[Type]]:
        fits = [o for o in operators if o.result == ty or (o.result == "T" and ty != "INT64[]")]
        operator = self.random.choice(fits)
        generic = ty if operator.result == "T" else self.random.choice(SCALAR_TYPES)
        return operator, [generic if operand == "T" else operand for operand in operator.operands]

    def expression(self, ty: Type, scope: Scope, depth: int) -> Expression:
        nodes = named(scope, "node")
        if depth > 0 and nodes and ty in ("BOOL", "INT64") and self.chance(0.15):
            match = self.match(scope.copy(), False, 1)
            subquery = Subquery("EXISTS" if ty == "BOOL" else "COUNT", match)
            return (
                Operation(values.NOT, (subquery,))
                if ty == "BOOL" and self.chance(0.4)
                else subquery
            )
        if depth > 0 and nodes and ty == "BOOL" and self.chance(0.1):
            operator = self.random.choice([values.EQUAL, values.UNEQUAL, values.IS_NULL])
            return Operation(
                operator, tuple(Variable(self.random.choice(nodes)) for _ in operator.operands)
            )
        leaves = self.leaves(ty, scope)
        if depth <= 0 and leaves:
            return self.random.choice(leaves)
        if depth <= 0 and ty != "INT64[]":
            return self.constant(ty)
        operator, types = self.operator(values.OPERATORS, ty)
        operands = [
            self.constant(operand)
            if position and self.chance(0.4)
            else self.expression(operand, scope, depth - 1)
            for position, operand in enumerate(types)
        ]
        return Operation(operator, tuple(operands))

    def constant(self, ty: Type) -> Constant:
        if ty == "INT64" and self.chance(0.4):
            return Constant(self.random.randint(1, len(self.graph.nodes) + 1))
        return Constant(random_value(self.random, ty))

    def leaves(self, ty: Type, scope: Scope) -> list[Expression]:
        leaves: list[Expression] = [Variable(name) for name in named(scope, ty) * 2]
        for name, binding in scope.items():
            columns = {c: t for table in binding.tables for c, t in table.columns.items()}
            leaves += [Property(name, column) for column in columns if columns[column] == ty]
            operators = {
                "node": [values.LABEL],
                "rel": [values.LABEL],
                "path": values.PATH_OPERATORS,
                "shortest": [values.LENGTH],
                "cheapest": [values.COST],
            }.get(binding.kind, [])
            leaves += [Operation(o, (Variable(name),)) for o in operators if o.result == ty]
        return leaves
