"""Times one peer on one dataset."""

import math
import re
import statistics
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from benches.peers.peer import Peer, Rows, Settings
from benches.peers.servers import Pergola
from benches.workload import IN_SQL, REWORDED, RUNS, Dataset, Parameter, Query

# Runs that warm the caches and choose between parameters and literals.
TRIALS = 3
# After a first run as long as this, warming up changes little, and that run is the measurement.
LONG_SECONDS = 3
# A query that has had its least number of runs stops after this long.
ENOUGH_SECONDS = 1


@dataclass
class Timing:
    """The median time and each run's rows, or why there are none."""

    seconds: float = math.inf
    answers: list[list[list[Any]]] = field(default_factory=list)
    error: str | None = None


@dataclass
class Results:
    version: str
    timings: dict[str, Timing] = field(default_factory=dict)
    peak_memory: int | None = None
    disk_size: int | None = None
    round_trip: float | None = None


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def with_literals(text: str, parameters: Sequence[Parameter]) -> str:
    return re.sub(r"\$(\d+)", lambda found: repr(parameters[int(found[1]) - 1]), text)


def comparable(rows: Rows) -> list[list[Any]]:
    """Rows in one order, and with one type for the numbers that are not integers."""

    def plain(value: Any) -> Any:
        if isinstance(value, Decimal | float):
            return int(value) if value == int(value) else float(value)
        return value

    return sorted(([plain(value) for value in row] for row in rows), key=repr)


def run_once(peer: Peer, text: str, values: list[Parameter], literals: bool) -> tuple[float, Rows]:
    if literals:
        text, values = with_literals(text, values), []
    start = time.perf_counter()
    rows = peer.execute(text, values)
    return time.perf_counter() - start, rows


def prefers_literals(peer: Peer, text: str, trials: list[list[Parameter]]) -> bool:
    """Whether the peer is faster with the values in the text. A form that fails loses."""
    fastest = {False: math.inf, True: math.inf}
    for values in trials:
        for literals in fastest:
            try:
                fastest[literals] = min(
                    fastest[literals], run_once(peer, text, values, literals)[0]
                )
            except Exception:
                if literals and fastest[False] == math.inf:
                    raise
        if min(fastest.values()) > 1:
            break
    return fastest[True] < fastest[False]


def draw_parameters(query: Query, dataset: Dataset) -> Iterator[list[Parameter]]:
    """The same for every peer, and for every wording of the question."""
    name = query.name.removesuffix(IN_SQL).removesuffix(REWORDED)
    random = np.random.default_rng([dataset.seed, zlib.crc32(name.encode())])
    while True:
        yield query.parameters(random, dataset.scale)


def time_text(peer: Peer, query: Query, text: str) -> Timing:
    draws = draw_parameters(query, peer.dataset)
    trials, literals = list(islice(draws, TRIALS)), False
    if trials[0]:
        literals = prefers_literals(peer, text, trials)
    else:
        seconds, rows = run_once(peer, text, [], literals)
        if seconds > LONG_SECONDS:
            return Timing(seconds, [comparable(rows)])
    least, most = RUNS[query.kind]
    runs: list[tuple[float, Rows]] = []
    deadline = time.perf_counter() + ENOUGH_SECONDS
    for values in list(islice(draws, most)):
        if len(runs) >= least and time.perf_counter() > deadline:
            break
        runs.append(run_once(peer, text, values, literals))
    # What a write returns is a count in some peers and nothing in others.
    answers = [] if query.kind == "writes" else [comparable(rows) for _, rows in runs]
    return Timing(statistics.median(seconds for seconds, _ in runs), answers)


def time_query(peer: Peer, query: Query) -> Timing | None:
    text = peer.text_of(query)
    if text is None:
        return None
    try:
        timing = time_text(peer, query, text)
    except Exception as error:  # Each peer has its own kinds, and any of them is a result.
        timing = Timing(error=str(error).partition("\n")[0])
    progress(f"{peer.title}: {query.name}: {timing.error or f'{timing.seconds * 1000:.3f} ms'}")
    return timing


def time_queries(peer: Peer, queries: Sequence[Query]) -> dict[str, Timing]:
    return {query.name: timing for query in queries if (timing := time_query(peer, query))}


def measure(kind: type[Peer], dataset: Dataset, settings: Settings, names: list[str]) -> Results:
    """Loads from CSV and runs the named queries. Needs a process of its own for its peak memory."""
    with kind.running(dataset, settings) as peer:
        results = Results(peer.version())
        seconds = timed(lambda: peer.load("csv"))
        progress(f"{peer.title}: load CSV: {seconds:.2f} s")
        results.timings["load CSV"] = Timing(seconds)
        results.disk_size = peer.disk_size()
        if isinstance(peer, Pergola):
            results.round_trip = statistics.median(
                timed(lambda: peer.execute(";")) for _ in range(5000)
            )
        results.timings |= time_queries(peer, [q for q in dataset.graph.queries if q.name in names])
        results.peak_memory = peer.peak_memory()
    if "load Parquet" in names and "parquet" in kind.formats:
        with kind.running(dataset, settings) as peer:
            results.timings["load Parquet"] = Timing(timed(lambda: peer.load("parquet")))
    return results
