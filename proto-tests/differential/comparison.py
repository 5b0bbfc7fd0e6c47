"""Runs one seed's statements on two servers and the referee, and counts what came of them."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any

from differential.clauses import Statement
from differential.client import Client
from differential.differences import difference, explained
from differential.errors import NoAnswerError
from differential.generator.statements import Generator
from differential.graph import Graph, random_graph
from differential.referee.statements import Ruling, rule

STATEMENTS_PER_GRAPH = 500
# Each statement runs with the default settings, and with one of these.
SMALL_BATCHES = [
    ("--segment-rows=4", "--batch-rows=2"),
    ("--segment-rows=4", "--batch-rows=3"),
    ("--batch-rows=7",),
]
# Counted by their words in a statement's text.
FEATURES = [
    *["CREATE (", "MERGE", "ON CREATE", "ON MATCH", "SET", "+=", "REMOVE", "DELETE", "DETACH"],
    *["UNWIND", "collect(", "ORDER BY", "UNION", "EXISTS {", "COUNT {", "hortestPath"],
]


@dataclass
class Tally:
    # By heading and line of the report.
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    nanoseconds: Counter[str] = field(default_factory=Counter)
    reports: list[str] = field(default_factory=list)

    def under(self, heading: str) -> Counter[str]:
        return Counter({line: n for (own, line), n in self.counts.items() if own == heading})

    def count(self, heading: str, *lines: str) -> None:
        self.counts.update((heading, line) for line in lines)

    @contextmanager
    def timing(self, what: str) -> Iterator[None]:
        start = time.perf_counter_ns()
        yield
        self.nanoseconds[what] += time.perf_counter_ns() - start


def outcome(statement: Statement, ruling: Ruling) -> str:
    kind = "write" if statement.writes else "query"
    if ruling.failures:
        return f"{kind} that fails with {min(ruling.failures)}"
    if statement.writes:
        return "write that changes the graph" if ruling.changes else "write that changes nothing"
    has_values = any(value is not None for run in ruling.runs for row in run for value in row)
    return "query with rows" if has_values else "query with no rows or only nulls"


def is_small(value: Any) -> bool:
    if isinstance(value, str | tuple):
        return len(value) < 50
    return not hasattr(value, "real") or abs(value) < (2**25 if type(value) in (int, float) else 99)


def is_worth_keeping(graph: Graph, first: Graph) -> bool:
    """Whether it is about as large as at first, and has no value that an operator could fail on."""
    sizes = (len(graph.nodes), len(first.nodes)), (len(graph.rels), len(first.rels))
    return (
        all(0.7 * before <= now <= before + 6 for now, before in sizes)
        and all((rel.values["id"] or 0) > 0 for rel in graph.rels)
        and all(is_small(value) for each in graph.elements() for value in each.values.values())
        and nulls(graph) <= max(nulls(first), 0.3)
    )


def nulls(graph: Graph) -> float:
    values = [value for each in graph.elements() for value in each.values.values()]
    return values.count(None) / len(values)


class Comparison(ExitStack):
    """Keeps its servers from one seed to the next."""

    def __init__(self, folder: Path, most_reports: int = 3, asks_kuzu: bool = False) -> None:
        super().__init__()
        self.folder, self.most_reports, self.asks_kuzu = folder, most_reports, asks_kuzu
        self.clients: dict[tuple[str, ...], Client] = {}

    def client(self, flags: tuple[str, ...]) -> Client:
        if flags not in self.clients:
            client = Client(self.folder / str(len(self.clients)), flags)
            self.clients[flags] = self.enter_context(closing(client))
        return self.clients[flags]

    def run(self, seed: int, statements: int = STATEMENTS_PER_GRAPH) -> Tally:
        """The seed decides the graph, the settings and the statements, whatever the servers say."""
        random, tally = Random(seed), Tally()
        graph = first = random_graph(random)
        generator = Generator(random, graph)
        clients = [self.client(()), self.client(SMALL_BATCHES[seed % len(SMALL_BATCHES)])]
        for client in clients:
            client.load(graph)
        statement = None
        for number in range(1, statements + 1):
            with tally.timing("generator and referee"):
                statement, ruling = next_statement(generator, statement, tally)
                commits = statement.writes and is_worth_keeping(ruling.graph, first)
                commits = commits and random.random() < 0.8
                count_statement(tally, statement, ruling, commits)
            after = ruling.graph if commits else graph
            takes_checkpoint = random.random() < 0.01
            kinds: set[str] = set()
            for client in clients:
                with tally.timing("small batches" if client.server.flags else "default batches"):
                    found = difference(client, statement, ruling, commits)
                    if takes_checkpoint:
                        client.run("CHECKPOINT")
                if not found:
                    continue
                if not kinds and len(tally.reports) < self.most_reports:
                    report = explained(client, statement, graph, found, self.asks_kuzu)
                    tally.reports.append(f"seed {seed}, statement {number}: {report}")
                kinds.add(found.kind)
                client.load(after)
            tally.count("Differences", *sorted(kinds)[:1])
            graph = generator.graph = after
        return tally


def next_statement(
    generator: Generator, last: Statement | None, tally: Tally
) -> tuple[Statement, Ruling]:
    """One with a single right outcome. Most of those that do nothing are passed over."""
    writes = generator.chance(0.5)
    while True:
        repeats = last and generator.chance(0.04)
        statement = generator.again(last) if last and repeats else generator.statement(writes)
        try:
            ruling = rule(statement, generator.graph)
        except NoAnswerError as error:
            tally.count("Made but not sent", f"because {error}")
            continue
        kind = outcome(statement, ruling)
        share = 0.12 if " no" in kind else 0.4 if "write that fails" in kind else 1
        if repeats or generator.chance(share):
            return statement, ruling
        tally.count("Made but not sent", "to keep idle and failing statements few")


def count_statement(tally: Tally, statement: Statement, ruling: Ruling, commits: bool) -> None:
    text, arguments = statement.request
    tally.count("Statements", outcome(statement, ruling))
    if statement.writes and not ruling.failures:
        tally.count("Writes", "is committed" if commits else "is rolled back", *ruling.effects)
    forms = {"a JSON parameter" if each.is_json else "a typed parameter" for each in arguments}
    tally.count("Statements with", *forms, *(word for word in FEATURES if word in text))
