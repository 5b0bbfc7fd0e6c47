"""A small random graph, and statements that build it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from random import Random
from typing import Any

from differential.values import Type, literal, random_value, type_name

# A property has one type in every table that has it. Each table has `id` and `i`.
USUAL_PROPERTIES = {"s": "STRING", "b": "BOOL", "d": "DOUBLE"}
RARE_PROPERTIES = {
    "t": "INT8",
    "u": "UINT8",
    "f": "FLOAT",
    "m": "DECIMAL",
    "day": "DATE",
    "at": "TIMESTAMP",
    "li": "INT64[]",
    "ld": "DOUBLE[]",
    "ls": "STRING[]",
}
PROPERTIES = {"id": "INT64", "k": "STRING", "i": "INT64"} | USUAL_PROPERTIES | RARE_PROPERTIES
# The key that a table fills by itself. No statement reads it, since its numbers are unspecified.
SERIAL = "serial_key"


@dataclass(eq=False)
class Table:
    name: str
    columns: dict[str, Type]
    defaults: dict[str, Any]
    # Of a node table.
    key: str = ""
    # Of a rel table: the names of node tables.
    pairs: list[tuple[str, str]] = field(default_factory=list)
    multiplicity: str = "MANY_MANY"

    def definition(self) -> str:
        columns = ", ".join(
            f"{name} {type_name(ty)}"
            + (f" DEFAULT {literal(self.defaults[name], ty)}" if name in self.defaults else "")
            for name, ty in self.columns.items()
        )
        if self.key:
            serial = f"{SERIAL} SERIAL, " if self.key == SERIAL else ""
            return f"CREATE NODE TABLE {self.name} ({serial}{columns}, PRIMARY KEY ({self.key}))"
        pairs = ", ".join(f"FROM {source} TO {target}" for source, target in self.pairs)
        return f"CREATE REL TABLE {self.name} ({pairs}, {columns}, {self.multiplicity})"


@dataclass(eq=False)
class Element:
    table: Table
    values: dict[str, Any]

    def __str__(self) -> str:
        entries = (
            f"{name}: {literal(value, PROPERTIES[name])}"
            for name, value in self.values.items()
            if value != self.table.defaults.get(name)
        )
        return f":{self.table.name} {{{', '.join(entries)}}}"


class Node(Element):
    pass


@dataclass(eq=False)
class Rel(Element):
    source: Node
    target: Node


@dataclass
class Graph:
    node_tables: list[Table]
    rel_tables: list[Table]
    nodes: list[Node]
    rels: list[Rel]

    def elements(self) -> list[Element]:
        return [*self.nodes, *self.rels]

    def copy(self, without: Element | None = None) -> Graph:
        nodes = {n: Node(n.table, n.values.copy()) for n in self.nodes if n is not without}
        rels = [
            Rel(rel.table, rel.values.copy(), nodes[rel.source], nodes[rel.target])
            for rel in self.rels
            if without not in (rel, rel.source, rel.target)
        ]
        return replace(self, nodes=list(nodes.values()), rels=rels)

    def has_room_for(self, table: Table, source: Node, target: Node) -> bool:
        """Loops and parallel rels are welcome, as far as the multiplicity allows."""
        return not any(
            (table.multiplicity.endswith("ONE") and rel.source is source)
            or (table.multiplicity.startswith("ONE") and rel.target is target)
            for rel in self.rels
            # Each pair of node tables counts by itself.
            if (rel.table, rel.source.table, rel.target.table)
            == (table, source.table, target.table)
        )

    def statements(self) -> list[str]:
        names = {node: f"n{number}" for number, node in enumerate(self.nodes)}
        patterns = [f"({name}{node})" for node, name in names.items()]
        patterns += [f"({names[rel.source]})-[{rel}]->({names[rel.target]})" for rel in self.rels]
        definitions = [table.definition() for table in self.node_tables + self.rel_tables]
        return definitions + ([f"CREATE {', '.join(patterns)}"] if patterns else [])

    def contents(self) -> Counter[Any]:
        """What two graphs have in common if they are the same but for internal ids. Nodes with a
        SERIAL key can be alike, so each node also counts with the rels that it has."""
        nodes = {node: (node.table.name, *node.values.values()) for node in self.nodes}
        around: dict[Node, list[int]] = {node: [] for node in self.nodes}
        contents: Counter[Any] = Counter()
        for rel in self.rels:
            whole = nodes[rel.source], (rel.table.name, *rel.values.values()), nodes[rel.target]
            contents[whole] += 1
            around[rel.source].append(hash((whole, "from")))
            around[rel.target].append(hash((whole, "to")))
        for node, values in nodes.items():
            contents[(*values, sum(around[node])) if node.table.key == SERIAL else values] += 1
        return contents


def random_graph(random: Random) -> Graph:
    properties = [*USUAL_PROPERTIES, *random.sample(list(RARE_PROPERTIES), 3)]
    ids = iter(range(1, 1000))

    def table(name: str, *own: str) -> Table:
        chosen = [each for each in properties if random.random() < 0.7]
        defaults = {c: random_value(random, PROPERTIES[c]) for c in chosen if random.random() < 0.1}
        return Table(name, {c: PROPERTIES[c] for c in ["id", *own, "i", *chosen]}, defaults)

    def values(table: Table) -> dict[str, Any]:
        number = next(ids)
        unique = {"id": number, "k": str(number)}
        return {
            name: unique.get(name) or random_value(random, ty, null_share=0.2)
            for name, ty in table.columns.items()
        }

    graph = Graph([], [], [], [])
    sizes = [0, 1, 3, 4, 5, 5, 6, 7, 8, 9]
    for name in "ABC"[: random.randint(1, 3)]:
        key = random.choice(["id", "id", "id", "k", SERIAL, SERIAL])
        graph.node_tables.append(nodes := replace(table(name, *["k"] * (key == "k")), key=key))
        size = max(random.choice(sizes), 3 * (name == "A"))
        graph.nodes += [Node(nodes, values(nodes)) for _ in range(size)]
    pairs = [(a.name, b.name) for a in graph.node_tables for b in graph.node_tables]
    for name in "RST"[: random.randint(1, 3)]:
        graph.rel_tables.append(rels := table(name))
        # A rel's id is its weight in a search for the cheapest path.
        rels.defaults["id"] = 4
        rels.pairs = random.sample(pairs, min(len(pairs), random.choice([1, 1, 2, 3])))
        rels.multiplicity = random.choice(["MANY_MANY"] * 7 + ["MANY_ONE", "ONE_MANY", "ONE_ONE"])
        for pair in rels.pairs:
            sources, targets = ([n for n in graph.nodes if n.table.name == end] for end in pair)
            # Dozens of loops on one node would make a plan in another order run for minutes.
            for _ in range(min(3 * random.choice(sizes) // 2, 2 * len(sources) * len(targets))):
                source, target = random.choice(sources), random.choice(targets)
                if graph.has_room_for(rels, source, target):
                    graph.rels.append(Rel(rels, values(rels), source, target))
    return graph
