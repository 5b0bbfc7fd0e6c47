"""Many clients at once on the social graph, driven by pgbench, beside PostgreSQL."""

import re
import statistics
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path

from benches import report
from benches.graphs import social
from benches.measure import progress, time_queries
from benches.peers.peer import Settings
from benches.peers.servers import Pergola, Postgres, Server, postgres_program
from benches.workload import IN_SQL, Dataset, Query

CLIENTS = (1, 16)
SMALL_WRITES = 100_000

SET_PROPERTY, ADD_REL, _ = social.WRITES
ADD_NODE = Query(
    "add a node",
    "writes",
    "CREATE (: Person {id: $3, name: 'new', age: 18})",
    "INSERT INTO Person (id, name, age) VALUES ($3, 'new', 18)",
)
WRITES = [SET_PROPERTY, ADD_REL, ADD_NODE]

Figures = dict[str, float]


def script(server: Server, query: Query) -> str:
    """$1 and $2 are people, and $3 is a key that nobody has. pgbench takes `:word` for a variable,
    which is why these queries have a space after each colon."""
    person = f"{social.KEY_STEP} * random(0, {server.dataset.scale.nodes - 1})"
    text = re.sub(r"\$(\d)", r":p\1", server.text_of(query) or "")
    return f"\\set p1 {person}\n\\set p2 {person}\n\\set p3 -random(1, {2**62})\n{text};\n"


def pgbench(
    server: Server, queries: Sequence[Query], clients: int, *options: str
) -> tuple[float, list[float]]:
    """The transactions a second, and with `--log` the seconds that each took."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [postgres_program("pgbench"), "-n", "-M", "prepared", "-c", str(clients)]
        for number, query in enumerate(queries):
            (folder / f"{number}.sql").write_text(script(server, query))
            command += ["-f", f"{number}.sql"]
        output = subprocess.check_output([*command, *options, server.url], cwd=folder, text=True)
        lines = [
            line for log in folder.glob("pgbench_log*") for line in log.read_text().splitlines()
        ]
    if re.search(r"failed transactions: [1-9]", output):
        raise RuntimeError(f"{server.title} failed some transactions:\n{output}")
    rate = float(re.findall(r"tps = ([\d.]+)", output)[0])
    return rate, [int(line.split()[2]) / 1e6 for line in lines]


def rates(rivals: Sequence[tuple[Server, Sequence[Query]]], seconds: int) -> list[Figures]:
    """For each server and its wording of the same queries, the medians of turns of a second. How
    long a core takes to wake, and the disk to sync, drifts by more than the servers differ."""
    seen: list[dict[str, list[float]]] = [{} for _ in rivals]
    for position, clients, turn in product(range(len(rivals[0][1])), CLIENTS, range(seconds)):
        for (server, queries), own in zip(rivals, seen, strict=True):
            query = queries[position]
            name = f"{query.name}, {clients} client{'s' * (clients > 1)}"
            if turn == 0:
                pgbench(server, [query], 1, "-t", "200")
            rate, _ = pgbench(server, [query], clients, "-T", "1")
            progress(f"{server.title}: {name}: {rate:.0f} a second")
            own.setdefault(name, []).append(rate)
    return [{name: statistics.median(turns) for name, turns in own.items()} for own in seen]


@contextmanager
def repeating(server: Server, query: Query) -> Iterator[None]:
    """Runs the query over and over on another connection. `$n` is a person who is there."""
    cursor, done = server.connect(), threading.Event()
    text = re.sub(r"\$\d", "0", server.text_of(query) or "")
    errors: list[Exception] = []

    def repeat() -> None:
        try:
            while not done.is_set():
                cursor.execute(text, prepare=False)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        cursor.connection.close()
    if errors:
        raise errors[0]


def tail_latencies(server: Server, seconds: int) -> Figures:
    figures = {}
    for name, background in ("a scan", social.SCANS[0]), ("writes", SET_PROPERTY):
        with repeating(server, background):
            _, latencies = pgbench(server, social.SHORT, 1, "-T", str(seconds), "--log")
        figures[f"short reads beside {name}"] = statistics.quantiles(latencies, n=100)[-1]
    return figures


def reads_after_writes(server: Pergola) -> str:
    clients = max(CLIENTS)
    pgbench(server, WRITES, clients, "-t", str(SMALL_WRITES // clients))
    queries = [*social.SHORT, *social.SCANS[:2]]
    before = time_queries(server, queries)
    server.execute("CHECKPOINT")
    after = time_queries(server, queries)
    times = {name: (before[name].seconds, after[name].seconds) for name in before}
    rows = [
        [name, *map(report.duration, pair), report.ratio(*pair)] for name, pair in times.items()
    ]
    return report.table(["", f"after {SMALL_WRITES:,} writes", "after a checkpoint", "cost"], rows)


def rate_table(header: list[str], ours: Figures, *others: Figures) -> str:
    """The others' rates, each followed by what a transaction of ours costs beside one of theirs."""
    rows = [[name, report.figure(rate)] for name, rate in ours.items()]
    for row in rows:
        for other in others:
            theirs = other[row[0].replace(IN_SQL, "")]
            row += [report.figure(theirs), report.ratio(theirs, ours[row[0]])]
    return report.table(header, rows)


def reads(dataset: Dataset, settings: Settings, seconds: int) -> None:
    with (
        Pergola.running(dataset, settings) as pergola,
        Postgres.running(dataset, settings) as postgres,
    ):
        pergola.load("csv")
        postgres.load("csv")
        rivals = (pergola, social.SHORT), (pergola, social.SHORT_IN_SQL), (postgres, social.SHORT)
        in_cypher, in_sql, theirs = rates(rivals, seconds)
        tails = [tail_latencies(server, seconds) for server in (pergola, postgres)]
    header = ["reads a second", "Pergola", "PostgreSQL", "cost"]
    print(rate_table(header, in_cypher | in_sql, theirs), end="\n\n")
    rows = [[name, *(report.duration(tail[name]) for tail in tails)] for name in tails[0]]
    print(report.table(["99th percentile", "Pergola", "PostgreSQL"], rows), end="\n\n")


def writes(dataset: Dataset, settings: Settings, seconds: int) -> None:
    tenth = replace(dataset, scale=dataset.scale.tenth())
    tenth.generate()
    with ExitStack() as running:
        setups = (Pergola, dataset), (Postgres, dataset), (Pergola, tenth)
        servers = [running.enter_context(kind.running(data, settings)) for kind, data in setups]
        for server in servers:
            server.load("csv")
        throughputs = rates([(server, WRITES) for server in servers], seconds)
    header = [
        "durable writes a second",
        "Pergola",
        "PostgreSQL",
        "cost",
        "a tenth of the graph",
        "cost",
    ]
    print(rate_table(header, *throughputs), end="\n\n")
    with Pergola.running(dataset, settings) as pergola:
        pergola.load("csv")
        print(reads_after_writes(pergola), end="\n\n")
