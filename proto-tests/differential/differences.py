"""Puts a statement to a server, and says how what happened differs from the referee's ruling."""

import re
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from differential.clauses import Statement
from differential.client import Client, Rows
from differential.errors import NoAnswerError
from differential.graph import Graph
from differential.reducer import reduce_graph, reduce_statement
from differential.referee.statements import Ruling, rule


@dataclass(frozen=True)
class Difference:
    # What a reduced statement has to keep showing.
    kind: str
    details: str


def excerpt(items: Any) -> str:
    return f"{len(items)} {str(items)[:400]}"


def surplus(found: Counter[Any], expected: Counter[Any]) -> str:
    return (
        f"  only in Pergola's: {excerpt(list((found - expected).elements()))}\n"
        f"  only in the referee's: {excerpt(list((expected - found).elements()))}"
    )


def in_answer(answer: Rows | str, ruling: Ruling) -> Difference | None:
    expected = list(chain(*ruling.runs))
    due = f"  the referee: {' or '.join(sorted(ruling.failures)) or excerpt(expected)}"
    if isinstance(answer, str):
        is_due = answer[:5] in ruling.failures
        kind = "error " + " ".join(re.sub(r"[^ ]*[\d'\"][^ ]*", "…", answer[6:]).split()[:5])
        return None if is_due else Difference(kind, f"  {answer}\n{due}")
    if ruling.failures:
        return Difference("no error", f"  Pergola: {excerpt(answer)}\n{due}")
    rows = iter(answer)
    if len(answer) == len(expected) and all(
        Counter(islice(rows, len(run))) == Counter(run) for run in ruling.runs
    ):
        return None
    if Counter(answer) == Counter(expected):
        return Difference("another order", f"  Pergola: {excerpt(answer)}\n{due}")
    return Difference("other rows", surplus(Counter(answer), Counter(expected)))


def difference(
    client: Client, statement: Statement, ruling: Ruling, commits: bool
) -> Difference | None:
    """A write that has to fail runs by itself, so that no ROLLBACK hides what it leaves."""
    is_undone = statement.writes and not commits and not ruling.failures
    if is_undone:
        client.run("BEGIN")
    found = in_answer(client.answer(*statement.request), ruling)
    if statement.writes and not found:
        contents = client.contents(ruling.graph)
        if contents != ruling.contents:
            found = Difference("another graph", surplus(contents, ruling.contents))
    if is_undone:
        client.run("ROLLBACK")
    return found


def explained(
    client: Client, statement: Statement, graph: Graph, found: Difference, asks_kuzu: bool
) -> str:
    """The difference, reduced if it also shows on a new copy of the graph. That replaces the
    client's graph."""
    loaded: Graph | None = None

    def still_differs(candidate: Statement, on: Graph) -> bool:
        nonlocal found, loaded
        try:
            ruling = rule(candidate, on)
        except (NoAnswerError, LookupError, AttributeError, TypeError, ValueError, AssertionError):
            # The referee has met a part that is gone, such as a variable.
            return False
        if loaded is not on:
            client.load(loaded := on)
        again = difference(client, candidate, ruling, False)
        if again and ruling.failures:
            loaded = None
        if again and again.kind == found.kind:
            found = again
        return again is found

    note = "It depends on what came before, so it is not reduced."
    # After a timeout, each step would take as long.
    if not found.details.startswith("  57014") and still_differs(statement, graph):
        statement = reduce_statement(statement, lambda less: still_differs(less, graph))
        graph = reduce_graph(graph, lambda less: still_differs(statement, less))
        statement = reduce_statement(statement, lambda less: still_differs(less, graph))
        note = "\n".join(f"  {text};" for text in graph.statements())
    lines = [f"{found.kind}, with {client}", note, str(statement), found.details]
    return "\n".join(lines + ([f"  Kùzu: {kuzus_answer(statement, graph)}"] if asks_kuzu else []))


def kuzus_answer(statement: Statement, graph: Graph) -> str:
    # Only this option needs the wheel.
    from differential.kuzu_process import Kuzu

    text, arguments = statement.request
    if arguments:
        return "not asked, because its parameters are of another kind"
    with closing(Kuzu()) as kuzu:
        kuzu.build(graph.statements())
        return str(kuzu.answer(text))[:400]
