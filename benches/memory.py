"""A server whose memory is limited to a quarter of its graph: answers, runaways and peak memory."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import psycopg

from benches import report
from benches.graphs.large import (
    BIO_BYTES,
    DEGREE,
    KEY_STEP,
    SCHEMA,
    LargeGraph,
    ages,
    bio,
    bio_numbers,
    weights,
    years,
)
from benches.measure import progress
from benches.peers.peer import Rows, Settings
from benches.peers.servers import Pergola
from benches.workload import Dataset

LOOKUP = "MATCH (a: Person {id: $1}) RETURN a.age, a.bio"
KEYS = 20
ENDINGS: dict[str | None, str] = {"53200": "out of memory, alone", "57014": "out of time, alone"}

RUNAWAYS = {
    "cross product, collected": "MATCH (a: Person), (b: Person) RETURN collect(a.age + b.age)",
    "cross product, written": "MATCH (a: Person), (b: Person) SET a.age = b.age",
    "cross product, in SQL": "SELECT array_agg(a.age + b.age) FROM Person a, Person b",
    "paths, collected": "MATCH p = (: Person {id: 0})-[: Follows*1..30]->() RETURN collect(p)",
    "huge lists": "UNWIND range(1, 8000) AS n RETURN size(list_sort(range(n, n + 8000)))",
    "temporary table": "CREATE TEMP TABLE everything AS SELECT * FROM Follows",
}


@dataclass(frozen=True)
class Question:
    name: str
    text: str
    # The rows for each list of parameters.
    answers: dict[tuple[int, ...], Rows]


def short_questions(graph: LargeGraph) -> Iterator[Question]:
    people = np.random.default_rng(1).integers(graph.people, size=KEYS)
    lookups: dict[tuple[int, ...], Rows] = {}
    hops, two_hops, followers = dict(lookups), dict(lookups), dict(lookups)
    in_degrees = sum(np.bincount(graph.targets(r), minlength=graph.people) for r in graph.rounds())
    for person in people.reshape(-1, 1):
        key, rels = (int(person[0]) * KEY_STEP,), graph.rels_from(person)
        friends = graph.targets(rels)
        lookups[key] = [(int(ages(person)[0]), bio(bio_numbers(person)[0]))]
        hops[key] = [(int(weights(rels).sum()), bio(bio_numbers(friends).max()))]
        two_hops[key] = [(DEGREE**2, int(ages(graph.targets(graph.rels_from(friends))).sum()))]
        followers[key] = [(int(np.take(in_degrees, person[0])),)]
    start = "MATCH (: Person {id: $1})"
    yield Question("key lookup", LOOKUP, lookups)
    yield Question("key lookup, in SQL", "SELECT age, bio FROM Person WHERE id = $1", lookups)
    yield Question("1 hop", f"{start}-[r: Follows]->(b) RETURN sum(r.weight), max(b.bio)", hops)
    yield Question("1 hop back", f"{start}<-[: Follows]-(b) RETURN count(b.age)", followers)
    text = f"{start}-[: Follows]->()-[: Follows]->(c) RETURN count(*), sum(c.age)"
    yield Question("2 hops", text, two_hops)


def whole_questions(graph: LargeGraph) -> Iterator[Question]:
    by_year, by_target, target_ages = np.zeros(2025), np.zeros(graph.people), 0
    for rels in graph.rounds():
        by_year += np.bincount(years(rels), weights(rels), len(by_year))
        by_target += np.bincount(graph.targets(rels), weights(rels), graph.people)
        target_ages += int(ages(graph.targets(rels)).sum())
    yearly = [(int(year), int(by_year[year])) for year in np.flatnonzero(by_year)]
    bios = np.sort(bio_numbers(graph.everyone()))
    middle, distinct = graph.people // 2, len(np.unique(bios))
    median = [(bio(bios[middle]),)]
    rels_match = "MATCH ()-[r: Follows]->(b)"
    questions: list[tuple[str, str, Rows]] = [
        (
            "sum of all strings",
            "MATCH (a: Person) RETURN sum(size(a.bio))",
            [(graph.people * BIO_BYTES,)],
        ),
        ("sum over all rels", f"{rels_match} RETURN sum(b.age)", [(target_ages,)]),
        ("20 groups", f"{rels_match} RETURN r.since AS y, sum(r.weight) ORDER BY y", yearly),
        (
            "20 groups, in SQL",
            "SELECT since, sum(weight) FROM Follows GROUP BY 1 ORDER BY 1",
            yearly,
        ),
        (
            "a group for each node",
            f"{rels_match} WITH b, sum(r.weight) AS total RETURN max(total)",
            [(int(by_target.max()),)],
        ),
        (
            "a group for each string",
            "MATCH (a: Person) WITH a.bio AS bio, count(*) AS n RETURN count(bio), sum(n)",
            [(distinct, graph.people)],
        ),
        (
            "a group for each string, in SQL",
            "SELECT count(bio), sum(n) FROM (SELECT bio, count(*) n FROM Person GROUP BY 1) g",
            [(distinct, graph.people)],
        ),
        ("distinct strings", "MATCH (a: Person) RETURN count(DISTINCT a.bio)", [(distinct,)]),
        ("distinct strings, in SQL", "SELECT count(DISTINCT bio) FROM Person", [(distinct,)]),
        ("sort", f"MATCH (a: Person) RETURN a.bio ORDER BY a.bio SKIP {middle} LIMIT 1", median),
        ("sort, in SQL", f"SELECT bio FROM Person ORDER BY bio OFFSET {middle} LIMIT 1", median),
    ]
    return (Question(name, text, {(): rows}) for name, text, rows in questions)


def ask(server: Pergola, question: Question) -> str:
    try:
        for parameters, rows in question.answers.items():
            if list(server.execute(question.text, parameters)) != list(rows):
                return "WRONG"
    except psycopg.Error as error:
        progress(str(error))
        return f"FAILED with {error.sqlstate}"
    return "right"


def run_away(server: Pergola, text: str, lookups: Question) -> str:
    """It has to run out of memory or time, while another connection's lookups all succeed."""
    states: list[str | None] = []
    seconds = server.settings.timeout_seconds

    def run() -> None:
        with server.connect().connection as connection:
            try:
                connection.execute(f"SET statement_timeout = '{seconds}s'".encode())
                connection.execute(text.encode())
                states.append("success")
            except psycopg.Error as error:
                states.append(error.sqlstate)

    runaway = threading.Thread(target=run)
    runaway.start()
    beside = {ask(server, lookups)}
    while runaway.is_alive():
        beside.add(ask(server, lookups))
    if states[0] in ENDINGS and beside == {"right"}:
        return ENDINGS[states[0]]
    return f"ENDED with {states[0]}, lookups {' and '.join(beside)}"


def memory(dataset: Dataset, settings: Settings) -> bool:
    """At the default scale the limit is 512 MB. Returns whether all outcomes were right."""
    graph = LargeGraph(8 * dataset.scale.nodes)
    megabytes = max(512 * dataset.scale.nodes // 500_000, 32)
    folder = graph.write(dataset.cache)
    flags = [*settings.server_flags, f"--memory-limit={megabytes}MB", f"--file-root={folder}"]
    questions = [*short_questions(graph), *whole_questions(graph)]
    rows: list[list[str]] = []

    with Pergola.running(dataset, replace(settings, server_flags=flags)) as server:

        def note(name: str, attempt: Callable[[], str], runs: int = 1) -> None:
            start, outcome = time.perf_counter(), attempt()
            seconds = (time.perf_counter() - start) / runs
            rows.append(
                [name, outcome, report.duration(seconds), report.size(server.peak_memory())]
            )
            progress(": ".join(rows[-1]))

        server.execute(SCHEMA)
        for table in "Person", "Follows":
            copy = Question(table, f"COPY {table} FROM '{folder / table}.parquet'", {(): []})
            note(f"load {table}", partial(ask, server, copy))
        for question in questions:
            note(question.name, partial(ask, server, question), len(question.answers))
        for name, text in RUNAWAYS.items():
            note(name, partial(run_away, server, text, questions[0]))

    title = f"{report.size(graph.decoded_bytes())} decoded, --memory-limit {megabytes}MB"
    print(report.table([title, "outcome", "time", "peak memory so far"], rows), end="\n\n")
    return {outcome for _, outcome, *_ in rows} <= {"right", *ENDINGS.values()}
