"""How Pergola's times change with the size of the graph and the number of cores."""

import os
from collections.abc import Sequence
from dataclasses import replace

from benches import report
from benches.measure import time_queries, timed
from benches.peers.peer import Settings
from benches.peers.servers import Pergola
from benches.workload import Dataset, Query


def times(
    dataset: Dataset, settings: Settings, queries: Sequence[Query], cores: set[int]
) -> dict[str, float]:
    ours = os.sched_getaffinity(0)
    # The server inherits the cores, and sizes its pools by them.
    os.sched_setaffinity(0, cores)
    try:
        with Pergola.running(dataset, settings) as server:
            seconds = {"load CSV": timed(lambda: server.load("csv"))}
            server.stop()
            first = f"MATCH (n:{dataset.graph.nodes[0].name}) RETURN n LIMIT 1"
            starting = timed(server.start)
            seconds["start and first query"] = starting + timed(lambda: server.execute(first))
            server.limit_time()
            return seconds | {name: t.seconds for name, t in time_queries(server, queries).items()}
    finally:
        os.sched_setaffinity(0, ours)


def scaling(dataset: Dataset, settings: Settings, names: list[str]) -> None:
    queries = [q for q in dataset.graph.queries if q.name in names and q.kind in ("short", "scans")]
    tenth = replace(dataset, scale=dataset.scale.tenth())
    tenth.generate()
    cores = os.sched_getaffinity(0)
    whole = times(dataset, settings, queries, cores)
    small = times(tenth, settings, queries, cores)
    alone = times(dataset, settings, queries, {min(cores)})
    rows = [
        [name, report.duration(seconds)]
        + [report.duration(small[name]), report.ratio(seconds, small[name])]
        + [report.duration(alone[name]), report.ratio(alone[name], seconds)]
        for name, seconds in whole.items()
    ]
    header = ["", f"{len(cores)} cores", "a tenth of the graph", "growth", "1 core", "speed-up"]
    print(report.table(header, rows), end="\n\n")
