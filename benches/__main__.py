"""Measures Pergola beside other databases. Tables go to stdout as Markdown, progress to stderr."""

import argparse
import os
import re
import sys
from pathlib import Path

from benches import concurrency, report, scaling
from benches.comparison import LOADS, compare
from benches.graphs import GRAPHS
from benches.large_load import large_load
from benches.lengths import lengths
from benches.memory import memory
from benches.peers import PEERS
from benches.peers.peer import Settings
from benches.stopping import stopping
from benches.streaming import streaming
from benches.workload import Dataset, Scale

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parent.parent / "target"))
SECTIONS = ["queries", "reads", "writes", "cores", "growth", "streaming", "large-load"]
SECTIONS += ["memory", "stopping", "lengths"]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benches",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--binary", type=Path, default=TARGET / "release/pergola", help="the server to measure")
    add("--server-flag", action="append", default=[], help="as in --server-flag=--threads=1")
    add("--graph", choices=GRAPHS, default="social", help="the schema, data and queries")
    add("--nodes", type=int, default=500_000, help="people, in the social graph")
    add("--rels", type=int, help="None is 30 a node")
    add("--seed", type=int, default=1, help="of the data and the parameters")
    add("--sections", nargs="+", choices=SECTIONS, default=SECTIONS, help="the tables to make")
    add("--peers", nargs="+", choices=PEERS, default=list(PEERS), help="in the queries section")
    add("--queries", type=re.compile, default="", help="a regex for the names or classes to run")
    add("--reuse", action="store_true", help="take the other peers' results from their last run")
    add("--chart", type=Path, help="an SVG or PNG file to draw the queries section in")
    add("--seconds", type=int, default=7, help="of pgbench for each figure")
    add("--timeout", type=int, default=30, help="seconds after which a query fails")
    add("--memory", type=int, default=8, help="GiB that the other peers may use")
    add("--cache", type=Path, default=TARGET / "bench-data", help="keeps the generated files")
    add("--work", type=Path, default="/var/tmp", help="holds the databases: use a real disk")
    options = parser.parse_args()
    if options.nodes < 1000:
        parser.error("--nodes has to be at least 1000")
    return options


def main() -> int:
    options = arguments()
    graph = GRAPHS[options.graph]
    scale = Scale(options.nodes, options.rels or 30 * options.nodes)
    dataset = Dataset(graph, scale, options.seed, options.cache.resolve())
    settings = Settings(
        options.binary.resolve(),
        options.server_flag,
        options.work.resolve(),
        options.memory << 30,
        options.timeout,
    )
    candidates = [(name, "load") for name in LOADS] + [(q.name, q.kind) for q in graph.queries]
    names = [name for name, kind in candidates if options.queries.search(f"{kind} {name}")]
    if not names:
        sys.exit(f"no query matches; there are: {'; '.join(name for name, _ in candidates)}")

    dataset.generate()
    print(f"The {graph.name} graph with --nodes {scale.nodes}: {dataset.rel_count():,} rels.")
    print(f"On {report.hardware()}.\n", flush=True)
    is_right = True
    if "queries" in options.sections:
        is_right = compare(dataset, settings, options.peers, names, options.reuse, options.chart)
    if "reads" in options.sections and graph.name == "social":
        concurrency.reads(dataset, settings, options.seconds)
    if "writes" in options.sections and graph.name == "social":
        concurrency.writes(dataset, settings, options.seconds)
    if "cores" in options.sections:
        scaling.cores(dataset, settings, names)
    if "growth" in options.sections:
        scaling.growth(dataset, settings, names)
    if "streaming" in options.sections:
        streaming(dataset, settings)
    if "large-load" in options.sections:
        large_load(dataset, settings)
    if "memory" in options.sections:
        is_right &= memory(dataset, settings)
    if "stopping" in options.sections and graph.name == "social":
        stopping(dataset, settings)
    if "lengths" in options.sections and graph.name == "social":
        lengths(dataset, settings)
    return 0 if is_right else 1


if __name__ == "__main__":
    sys.exit(main())
