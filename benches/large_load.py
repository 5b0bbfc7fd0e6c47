"""One COPY of ten times the graph's rels, on a server whose memory is limited to 2 GB."""

from dataclasses import replace

from benches import report
from benches.measure import timed
from benches.peers.peer import Settings
from benches.peers.servers import Pergola
from benches.workload import Dataset


def large_load(dataset: Dataset, settings: Settings) -> None:
    """The first rel table's file is listed again and again, since rels may repeat."""
    rel = dataset.graph.rels[0]
    limited = replace(settings, server_flags=[*settings.server_flags, "--memory-limit=2GB"])
    count = f"MATCH ()-[r:{rel.name}]->() RETURN count(*)"
    with Pergola.running(dataset, limited) as server:
        server.load("csv")
        server.execute("SET statement_timeout = 0")
        before = server.execute(count)[0][0]
        files = [dataset.file(rel.name, "csv").name] * -(-10 * dataset.scale.rels // before)
        seconds = timed(lambda: server.execute(f"COPY {rel.name} FROM {files}; CHECKPOINT"))
        peak, loaded = server.peak_memory(), server.execute(count)[0][0] - before
    if loaded != before * len(files):
        raise RuntimeError(f"{loaded:,} rels were loaded, and not {before * len(files):,}")
    row = [f"{loaded:,}", report.duration(seconds), report.size(peak)]
    print(report.table(["Rels in one COPY", "time", "peak memory"], [row]), end="\n\n")
