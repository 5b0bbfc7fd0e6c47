"""What sending a large result adds to the server's memory."""

from collections.abc import Callable
from functools import partial

from benches import report
from benches.measure import timed
from benches.peers.peer import Settings
from benches.peers.servers import Pergola
from benches.workload import Dataset


def stream(server: Pergola, query: str) -> int:
    return sum(1 for _ in server.cursor.stream(query, size=10_000))


def copy(server: Pergola, query: str) -> int:
    with server.cursor.copy(f"COPY ({query}) TO STDOUT") as rows:
        return sum(1 for _ in rows)


def measured(server: Pergola, read: Callable[[], int]) -> list[str]:
    """On a server that has just started, so what the query reads into the cache counts too."""
    server.stop()
    server.start()
    before, counts = server.peak_memory() or 0, list[int]()
    seconds = timed(lambda: counts.append(read()))
    added = (server.peak_memory() or 0) - before
    return [f"{counts[0]:,}", report.duration(seconds), report.size(added)]


def streaming(dataset: Dataset, settings: Settings) -> None:
    rel = dataset.graph.rels[0]
    source, target = (next(iter(table.columns)) for table in rel.pairs[0])
    cypher = f"MATCH (a)-[:{rel.name}]->(b) RETURN a.{source}, b.{target}"
    sql = f"SELECT _from, _to FROM {rel.name}"
    ways = [("Cypher", stream, cypher), ("SQL", stream, sql), ("COPY TO STDOUT", copy, cypher)]
    with Pergola.running(dataset, settings) as server:
        server.load("parquet")
        rows = [[name, *measured(server, partial(read, server, text))] for name, read, text in ways]
    print(report.table([f"All of {rel.name}", "rows", "time", "memory added"], rows), end="\n\n")
