"""How Pergola's times change with the number of cores, and with the size of the graph.

Two servers take turns at each query, so that what else the machine is doing slows both alike.
"""

import os
import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from benches import report
from benches.measure import draw_parameters, progress, run_once, timed
from benches.peers.peer import Settings
from benches.peers.servers import Pergola
from benches.workload import Dataset, Query

# The turns at one query end after this long, and each server has had at least `LEAST_TURNS`.
SECONDS = 3
LEAST_TURNS = 5
# A turn is several runs, since a server that has just been idle is slower.
RUNS_IN_A_TURN = {"short": 100, "scans": 2}
LOADS = 3


def medians(servers: tuple[Pergola, Pergola], query: Query) -> tuple[float, float]:
    times: tuple[list[float], list[float]] = ([], [])
    draws = [draw_parameters(query, server.dataset) for server in servers]
    turns = 0
    while turns <= LEAST_TURNS or sum(map(sum, times)) < SECONDS:
        for server, own, parameters in zip(servers, times, draws, strict=True):
            text = server.text_of(query) or ""
            runs = range(RUNS_IN_A_TURN[query.kind])
            seconds = [run_once(server, text, next(parameters), False)[0] for _ in runs]
            # The first turn reads the files.
            own += seconds if turns else []
        turns += 1
    first, second = map(statistics.median, times)
    progress(f"{query.name}: {report.duration(first)}, {report.duration(second)}")
    return first, second


def row(name: str, first: float, second: float) -> list[str]:
    return [name, report.duration(first), report.duration(second), report.ratio(second, first)]


@contextmanager
def on_one_core(dataset: Dataset, settings: Settings) -> Iterator[Pergola]:
    """The server inherits the core, and sizes its pools by that."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with Pergola.running(dataset, settings) as server:
        os.sched_setaffinity(0, cores)
        yield server


def cores(dataset: Dataset, settings: Settings, names: list[str]) -> None:
    scans = [q for q in dataset.graph.queries if q.name in names and q.kind == "scans"]
    with Pergola.running(dataset, settings) as whole, on_one_core(dataset, settings) as alone:
        whole.load("csv")
        alone.load("csv")
        times = {query.name: medians((whole, alone), query) for query in scans}
    rows = [row(name, *pair) for name, pair in times.items()]
    mean = statistics.geometric_mean(one / many for many, one in times.values())
    rows.append(["**geometric mean**", "", "", report.ratio(mean, 1)])
    header = ["", f"{len(os.sched_getaffinity(0))} cores", "1 core", "speed-up"]
    print(report.table(header, rows), end="\n\n")


def load_time(dataset: Dataset, settings: Settings) -> float:
    with Pergola.running(dataset, settings) as server:
        return timed(lambda: server.load("csv"))


def time_to_first_answer(server: Pergola, query: Query) -> float:
    server.stop()
    parameters = next(draw_parameters(query, server.dataset))
    return timed(server.start) + run_once(server, server.text_of(query) or "", parameters, False)[0]


def growth(dataset: Dataset, settings: Settings, names: list[str]) -> None:
    tenfold = replace(dataset, scale=dataset.scale.tenfold())
    tenfold.generate()
    queries = [query for query in dataset.graph.queries if query.name in names]
    short = [query for query in queries if query.kind == "short"]
    scans = [query for query in queries if query.reads_one_table]
    load = statistics.median(load_time(dataset, settings) for _ in range(LOADS))
    with Pergola.running(dataset, settings) as small, Pergola.running(tenfold, settings) as large:
        small.load("csv")
        rows = [row("load CSV", load, timed(lambda: large.load("csv")))]
        rows += [row(query.name, *medians((small, large), query)) for query in short + scans]
        for query in short:
            times = (time_to_first_answer(server, query) for server in (small, large))
            rows.append(row(f"starting, then {query.name}", *times))
    header = ["", *(f"{data.rel_count():,} rels" for data in (dataset, tenfold)), "growth"]
    print(report.table(header, rows), end="\n\n")
