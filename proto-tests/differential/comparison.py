"""Asks the three, and says who is wrong."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from pathlib import Path
from random import Random
from typing import Any

import psycopg

from differential.generator import Generator
from differential.graph import Graph
from differential.kuzu_process import Kuzu
from differential.reducer import reduce
from differential.referee import Referee, TooLargeError
from differential.syntax import Query
from server import Server

QUERIES_PER_GRAPH = 100

# Rows, or an error's message.
Answer = list[tuple[Any, ...]] | str


class Verdict(Enum):
    SAME = "Pergola, Kùzu and the referee agree"
    REFUSED = "Pergola and Kùzu both refuse the query"
    KUZU_FAILS = "Kùzu fails; Pergola and the referee agree"
    KUZU_WRONG = "Kùzu answers otherwise; Pergola and the referee agree"
    REFEREE_DIFFERS = "the referee answers otherwise; Pergola and Kùzu agree"
    UNEXPLAINED = "Pergola agrees with neither"


@dataclass(frozen=True)
class Outcome:
    query: Query
    pergola: Answer
    kuzu: Answer
    referee: Answer

    @property
    def verdict(self) -> Verdict:
        if isinstance(self.pergola, str):
            # Class 42 is a query that is not valid, where other errors would be faults.
            is_refused = self.pergola.startswith("42") and str(self.kuzu).startswith("Binder")
            return Verdict.REFUSED if is_refused else Verdict.UNEXPLAINED
        if self.pergola == self.kuzu:
            return Verdict.SAME if self.kuzu == self.referee else Verdict.REFEREE_DIFFERS
        if self.pergola != self.referee:
            return Verdict.UNEXPLAINED
        return Verdict.KUZU_FAILS if isinstance(self.kuzu, str) else Verdict.KUZU_WRONG

    def __str__(self) -> str:
        lines = [str(self.query)]
        for name in "pergola", "kuzu", "referee":
            answer = getattr(self, name)
            rows = "" if isinstance(answer, str) else f"{len(answer)} rows "
            lines.append(f"  {name:8} {rows}{str(answer)[:200]}")
        return "\n".join(lines)


def plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    return round(float(value), 9) + 0.0 if isinstance(value, float | Decimal) else value


def comparable(rows: Iterable[Sequence[Any]] | str, query: Query) -> Answer:
    if isinstance(rows, str):
        return rows
    answer = [plain(row) for row in rows]
    return answer if query.is_ordered else sorted(answer, key=repr)


class Round:
    """One graph, in Kùzu and in a new server. The seed decides the graph, settings and queries."""

    def __init__(self, seed: int, folder: Path, kuzu: Kuzu) -> None:
        random = Random(seed)
        graph = Graph(random)
        self.generator, self.referee, self.kuzu = Generator(random, graph), Referee(graph), kuzu
        self.history = list(graph.history())
        self.flags = random.choice([[], ["--segment-rows=4", "--batch-rows=3"], ["--batch-rows=7"]])
        kuzu.build(graph.statements())
        self.server = Server(folder, self.flags)

    def __enter__(self) -> "Round":
        try:
            self.connection = self.server.connect(prepare_threshold=None)
            self.connection.execute("SET statement_timeout = '30s'")
            for statement in self.history:
                self.connection.execute(statement)
        except BaseException:
            self.server.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.server.close()

    def pergola(self, query: Query) -> list[tuple[Any, ...]] | str:
        try:
            return self.connection.execute(str(query)).fetchall()
        except psycopg.Error as error:
            if self.connection.closed:
                raise RuntimeError(f"{query}\n{self.server.log.read_text()}") from error
            return f"{error.sqlstate}: {error.diag.message_primary}"

    def ask(self, query: Query) -> Outcome:
        referee = comparable(self.referee.answer(query), query)
        kuzu = comparable(self.kuzu.answer(str(query)), query)
        return Outcome(query, comparable(self.pergola(query), query), kuzu, referee)

    def outcomes(self, count: int) -> Iterator[Outcome]:
        while count > 0:
            try:
                yield self.ask(self.generator.query())
                count -= 1
            except TooLargeError:
                continue

    def reduced(self, outcome: Outcome) -> Outcome:
        def kind(outcome: Outcome) -> tuple[object, ...]:
            errors = (a if isinstance(a, str) else None for a in (outcome.pergola, outcome.kuzu))
            return outcome.verdict, *errors

        def still_differs(query: Query) -> bool:
            try:
                if outcome.verdict == Verdict.UNEXPLAINED:
                    # Saves asking Kùzu, which is the slowest of the three.
                    expected = comparable(self.referee.answer(query), query)
                    if comparable(self.pergola(query), query) == expected:
                        return False
                return kind(self.ask(query)) == kind(outcome)
            except (TooLargeError, KeyError, AttributeError):
                # The referee has met a variable that is gone, or is no longer a path.
                return False

        if outcome.verdict == Verdict.KUZU_FAILS or str(outcome.pergola).startswith("57014"):
            # Each step would cost a new process, or the whole time limit.
            return outcome
        return self.ask(reduce(outcome.query, still_differs))
