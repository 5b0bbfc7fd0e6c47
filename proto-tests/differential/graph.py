"""A small random graph, and statements that build it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random

from differential.values import Scalar, Type, literal, random_value

# A property has one type in every table that has it. Each table also has a unique `id`.
PROPERTIES: dict[str, Type] = {"i": "INT64", "s": "STRING", "b": "BOOL", "d": "DOUBLE"}


@dataclass(eq=False)
class Table:
    name: str
    columns: dict[str, Type]
    # Of a node table.
    key: str = ""
    # Of a rel table: the names of node tables.
    pairs: list[tuple[str, str]] = field(default_factory=list)
    multiplicity: str = "MANY_MANY"

    def definition(self) -> str:
        columns = ", ".join(f"{name} {ty}" for name, ty in self.columns.items())
        if self.key:
            return f"CREATE NODE TABLE {self.name} ({columns}, PRIMARY KEY ({self.key}))"
        pairs = ", ".join(f"FROM {source} TO {target}" for source, target in self.pairs)
        return f"CREATE REL TABLE {self.name} ({pairs}, {columns}, {self.multiplicity})"


@dataclass(eq=False)
class Node:
    table: Table
    values: dict[str, Scalar]

    def pattern(self, variable: str) -> str:
        key = self.table.key
        return f"({variable}:{self.table.name} {{{key}: {literal(self.values[key])}}})"

    def match(self) -> str:
        return f"MATCH {self.pattern('x')}"

    def create(self, values: dict[str, Scalar]) -> str:
        return f"CREATE (:{self.table.name} {properties(values)})"


@dataclass(eq=False)
class Rel:
    table: Table
    values: dict[str, Scalar]
    source: Node
    target: Node

    def match(self) -> str:
        rel = f"[x:{self.table.name} {{id: {self.values['id']}}}]"
        return f"MATCH {self.source.pattern('')}-{rel}->{self.target.pattern('')}"

    def create(self, values: dict[str, Scalar]) -> str:
        ends = f"{self.source.pattern('a')}, {self.target.pattern('b')}"
        return f"MATCH {ends} CREATE (a)-[:{self.table.name} {properties(values)}]->(b)"


def properties(values: dict[str, Scalar]) -> str:
    return "{" + ", ".join(f"{k}: {literal(v)}" for k, v in values.items() if v is not None) + "}"


class Graph:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.ids_used = 0
        self.node_tables = [self.node_table(name) for name in "ABC"[: random.randint(1, 3)]]
        self.rel_tables = [self.rel_table(name) for name in "RST"[: random.randint(1, 3)]]
        sizes = [0, 1, 3, 4, 5, 5, 6, 7, 9, 10]
        self.nodes = [self.node(t) for t in self.node_tables for _ in range(random.choice(sizes))]
        self.rels: list[Rel] = []
        for table in self.rel_tables:
            for pair in table.pairs:
                self.add_rels(self.rels, table, pair, self.nodes, 2 * random.choice(sizes))

    def elements(self) -> list[Node | Rel]:
        return [*self.nodes, *self.rels]

    def columns(self) -> dict[str, Type]:
        chosen = {name: ty for name, ty in PROPERTIES.items() if self.random.random() < 0.7}
        return {"id": "INT64", **chosen}

    def node_table(self, name: str) -> Table:
        if self.random.random() < 0.7:
            return Table(name, self.columns(), key="id")
        return Table(name, {**self.columns(), "k": "STRING"}, key="k")

    def rel_table(self, name: str) -> Table:
        pairs = [(a.name, b.name) for a in self.node_tables for b in self.node_tables]
        count = min(len(pairs), self.random.choice([1, 1, 2, 3]))
        multiplicity = self.random.choice(["MANY_MANY"] * 7 + ["MANY_ONE", "ONE_MANY", "ONE_ONE"])
        return Table(name, self.columns(), "", self.random.sample(pairs, count), multiplicity)

    def values(self, table: Table) -> dict[str, Scalar]:
        self.ids_used += 1
        unique: dict[str, Scalar] = {"id": self.ids_used, "k": f"k{self.ids_used}"}
        return {
            name: unique.get(name) or random_value(self.random, ty, null_share=0.2)
            for name, ty in table.columns.items()
        }

    def node(self, table: Table) -> Node:
        return Node(table, self.values(table))

    def add_rels(
        self, rels: list[Rel], table: Table, pair: tuple[str, str], nodes: list[Node], tries: int
    ) -> None:
        """Loops and parallel rels are welcome, as far as the multiplicity allows."""
        sources, targets = ([n for n in nodes if n.table.name == name] for name in pair)
        # Dozens of loops on one node would make a plan in another order run for minutes.
        for _ in range(min(tries, 2 * len(sources) * len(targets))):
            source, target = self.random.choice(sources), self.random.choice(targets)
            is_taken = any(
                (table.multiplicity.endswith("ONE") and rel.source is source)
                or (table.multiplicity.startswith("ONE") and rel.target is target)
                for rel in rels
                if rel.table is table
            )
            if not is_taken:
                rels.append(Rel(table, self.values(table), source, target))

    def definitions(self) -> list[str]:
        return [table.definition() for table in self.node_tables + self.rel_tables]

    def statements(self) -> list[str]:
        """The plainest way to the graph."""
        return self.definitions() + [element.create(element.values) for element in self.elements()]

    def history(self) -> Iterator[str]:
        """A roundabout way to the same graph, which leaves it spread over segments and deltas."""
        random = self.random
        doomed_nodes = [self.node(table) for table in self.node_tables * 2]
        nodes, rels = self.nodes + doomed_nodes, self.rels.copy()
        for table in self.rel_tables:
            self.add_rels(rels, table, random.choice(table.pairs), nodes, 4)
        creations: list[str] = []
        corrections = [f"{rel.match()} DELETE x" for rel in rels[len(self.rels) :]]
        corrections += [f"{node.match()} DETACH DELETE x" for node in doomed_nodes]
        elements: list[Node | Rel]
        elements = [*random.sample(nodes, len(nodes)), *random.sample(rels, len(rels))]
        for element in elements:
            values, name = element.values, random.choice(list(PROPERTIES))
            if name in values and random.random() < 0.3:
                corrections.append(f"{element.match()} SET x.{name} = {literal(values[name])}")
                values = values | {name: random_value(random, PROPERTIES[name], null_share=0.2)}
            creations.append(element.create(values))
        statements = creations + random.sample(corrections, len(corrections))
        for _ in range(2):
            statements.insert(random.randint(0, len(statements)), "CHECKPOINT")
        yield from self.definitions() + statements
        if random.random() < 0.5:
            yield "CHECKPOINT"
