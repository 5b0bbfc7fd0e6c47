"""How Pergola's times change with the number of cores, and with the size of the graph.

Servers take turns at each query, so that what else the machine is doing slows all alike.
"""

import os
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from psycopg.pq import ExecStatus

from benches import report
from benches.measure import draw_parameters, progress, run_once, timed
from benches.peers.peer import Settings
from benches.peers.servers import Pergola
from benches.workload import Dataset, Query

# The turns at one query end when they have taken this long for each server, and `LEAST_TURNS`.
SECONDS = 1.5
LEAST_TURNS = 5
# A turn is several runs, since a server that has just been idle is slower.
RUNS_IN_A_TURN = {"short": 100, "scans": 2}
LOADS = 3


def medians(query: Query, *rivals: Callable[[], float]) -> list[float]:
    """Each rival runs the query once, and says how long that took."""
    times: list[list[float]] = [[] for _ in rivals]
    turns = 0
    while turns <= LEAST_TURNS or sum(map(sum, times)) < SECONDS * len(rivals):
        for run, own in zip(rivals, times, strict=True):
            seconds = [run() for _ in range(RUNS_IN_A_TURN[query.kind])]
            # The first turn reads the files.
            own += seconds if turns else []
        turns += 1
    middles = [statistics.median(own) for own in times]
    progress(f"{query.name}: {', '.join(map(report.duration, middles))}")
    return middles


def with_changing_keys(server: Pergola, query: Query) -> Callable[[], float]:
    text, draws = server.text_of(query) or "", draw_parameters(query, server.dataset)
    return lambda: run_once(server, text, next(draws), False)[0]


def at_once(servers: Sequence[Pergola], query: Query) -> Callable[[], float]:
    """Through libpq's own calls, which let one thread wait for several servers."""
    links = [server.cursor.connection.pgconn for server in servers]
    text = (servers[0].text_of(query) or "").encode()

    def run() -> None:
        for link in links:
            link.send_query(text)
        for link in links:
            while result := link.get_result():
                if result.status != ExecStatus.TUPLES_OK:
                    raise RuntimeError(f"{query.name}: {result.get_error_message()}")

    return lambda: timed(run)


def row(name: str, first: float, second: float) -> list[str]:
    return [name, report.duration(first), report.duration(second), report.ratio(second, first)]


@contextmanager
def loaded_on(own_cores: list[int], dataset: Dataset, settings: Settings) -> Iterator[Pergola]:
    """The server inherits the cores, and sizes its pools by them."""
    all_cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, own_cores)
    with Pergola.running(dataset, settings) as server:
        os.sched_setaffinity(0, all_cores)
        server.load("csv")
        yield server


def cores(dataset: Dataset, settings: Settings, names: list[str]) -> None:
    """Cores share caches and memory, and virtual ones share more. What a second one can add is
    shown by two servers that have a core each and nothing in common, given one scan at once."""
    scans = [q for q in dataset.graph.queries if q.name in names and q.kind == "scans"]
    pair = sorted(os.sched_getaffinity(0))[:2]
    if len(pair) < 2:
        return progress("The cores section needs two cores.")
    with (
        loaded_on(pair, dataset, settings) as whole,
        loaded_on(pair[:1], dataset, settings) as first,
        loaded_on(pair[1:], dataset, settings) as second,
    ):
        setups = [whole], [first], [second], [first, second]
        times = {q.name: medians(q, *(at_once(servers, q) for servers in setups)) for q in scans}
    rows, speedups, ceilings = [], [], []
    for name, (two, *each, both) in times.items():
        one = statistics.mean(each)
        speedups.append(one / two)
        ceilings.append(2 * one / both)
        rows.append([*row(name, two, one), report.ratio(2 * one, both)])
    means = (statistics.geometric_mean(ratios) for ratios in (speedups, ceilings))
    rows.append(["**geometric mean**", "", "", *(report.ratio(mean, 1) for mean in means)])
    print(report.table(["", "2 cores", "1 core", "speed-up", "two servers"], rows), end="\n\n")


def load_time(dataset: Dataset, settings: Settings) -> float:
    with Pergola.running(dataset, settings) as server:
        return timed(lambda: server.load("csv"))


def time_to_first_answer(server: Pergola, query: Query) -> float:
    server.stop()
    return timed(server.start) + with_changing_keys(server, query)()


@contextmanager
def sharing_a_core(servers: Sequence[Pergola]) -> Iterator[None]:
    """Waking another core doubles the time of a short read. That would hide what the size adds, and
    the system does it for one server and not for the other."""
    tasks = [Path(f"/proc/{server.process.pid}/task") for server in servers]
    threads = [thread for folder in tasks for thread in folder.iterdir()]
    sessions = [int(t.name) for t in threads if (t / "comm").read_text() == "connection\n"]
    all_cores = os.sched_getaffinity(0)
    for thread in 0, *sessions:
        os.sched_setaffinity(thread, {min(all_cores)})
    yield
    for thread in 0, *sessions:
        os.sched_setaffinity(thread, all_cores)


def growth_row(servers: Sequence[Pergola], query: Query) -> list[str]:
    rivals = (with_changing_keys(server, query) for server in servers)
    return row(query.name, *medians(query, *rivals))


def growth(dataset: Dataset, settings: Settings, names: list[str]) -> None:
    tenfold = replace(dataset, scale=dataset.scale.tenfold())
    tenfold.generate()
    queries = [query for query in dataset.graph.queries if query.name in names]
    short = [query for query in queries if query.kind == "short"]
    scans = [query for query in queries if query.reads_one_table]
    loads = [[load_time(data, settings) for data in (dataset, tenfold)] for _ in range(LOADS)]
    progress(f"load CSV: {loads}")
    rows = [row("load CSV", *map(statistics.median, zip(*loads, strict=True)))]
    with Pergola.running(dataset, settings) as small, Pergola.running(tenfold, settings) as large:
        small.load("csv")
        large.load("csv")
        with sharing_a_core([small, large]):
            rows += [growth_row([small, large], query) for query in short]
        rows += [growth_row([small, large], query) for query in scans]
        for query in short:
            times = (time_to_first_answer(server, query) for server in (small, large))
            rows.append(row(f"starting, then {query.name}", *times))
    header = ["", *(f"{data.rel_count():,} rels" for data in (dataset, tenfold)), "growth"]
    print(report.table(header, rows), end="\n\n")
