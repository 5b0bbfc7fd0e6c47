"""The main table: every query on every peer, with the answers compared."""

import json
import math
import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

from benches import report
from benches.measure import Results, Timing, measure
from benches.peers import PEERS
from benches.peers.peer import Settings
from benches.workload import REWORDED, Dataset

LOADS = ["load CSV", "load Parquet"]

# Whom Pergola is compared with in each last column: the fastest of them that is right.
RIVALS = [["kuzu"], ["kuzu", "ladybug"], ["duckdb"]]


def results_of(
    peer: str, dataset: Dataset, settings: Settings, names: list[str], reuse: bool
) -> Results:
    saved = dataset.folder / f"{peer}.json"
    if reuse and peer != "pergola" and saved.exists():
        fields = json.loads(saved.read_text())
        fields["timings"] = {name: Timing(**timing) for name, timing in fields["timings"].items()}
        return Results(**fields)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        results = process.submit(measure, PEERS[peer], dataset, settings, names).result()
    saved.write_text(json.dumps(asdict(results)))
    return results


def agree(left: Any, right: Any) -> bool:
    """Sums of floats differ with the order of their terms. A slow query has fewer runs."""
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(agree, left, right))
    if isinstance(left, int | float) and isinstance(right, int | float):
        are_exact = isinstance(left, int) and isinstance(right, int)
        return left == right if are_exact else math.isclose(left, right, rel_tol=1e-9)
    return bool(left == right)


def wrong_peers(timings: dict[str, Timing]) -> set[str]:
    """Those that differ from the answer most peers give. In a tie Pergola is not believed."""
    answers = {peer: timing.answers for peer, timing in timings.items() if not timing.error}
    camps = [
        {other for other, theirs in answers.items() if all(map(agree, ours, theirs))}
        for ours in answers.values()
    ]
    right = max(camps, key=lambda camp: (len(camp), "pergola" not in camp), default=set())
    return answers.keys() - right


class Comparison:
    def __init__(self, results: dict[str, Results], names: list[str]) -> None:
        self.results = results
        self.timings = {
            name: {peer: r.timings[name] for peer, r in results.items() if name in r.timings}
            for name in names
        }
        self.wrong = {name: wrong_peers(timings) for name, timings in self.timings.items()}
        for name, timings in self.timings.items():
            first = self.timings.get(name.removesuffix(REWORDED), {})
            for peer in timings.keys() & first.keys():
                if not all(map(agree, timings[peer].answers, first[peer].answers)):
                    self.wrong[name].add(peer)
        self.rivals = [r for r in RIVALS if results.keys() >= {"pergola", *r}]

    def seconds(self, name: str, peers: list[str]) -> float:
        """The best time among the peers that were right."""
        right = self.timings[name].keys() & set(peers) - self.wrong[name]
        return min((self.timings[name][peer].seconds for peer in right), default=math.inf)

    def cell(self, name: str, peer: str) -> str:
        if peer not in self.timings[name]:
            return ""
        return "wrong" if peer in self.wrong[name] else report.duration(self.seconds(name, [peer]))

    def mean_speedup(self, names: list[str], rivals: list[str]) -> str:
        pairs = [(self.seconds(name, rivals), self.seconds(name, ["pergola"])) for name in names]
        pairs = [pair for pair in pairs if pair[0] != math.inf]
        # Leaving out what Pergola failed at would flatter it.
        if not pairs or any(ours == math.inf for _, ours in pairs):
            return ""
        return report.ratio(statistics.geometric_mean(theirs / ours for theirs, ours in pairs), 1)

    def table(self, classes: dict[str, list[str]]) -> str:
        header = ["", *(f"{PEERS[peer].title} {r.version}" for peer, r in self.results.items())]
        header += ["vs " + " or ".join(PEERS[peer].title for peer in r) for r in self.rivals]
        rows = []
        for name in self.timings:
            ours = self.seconds(name, ["pergola"])
            speedups = [report.ratio(self.seconds(name, r), ours) for r in self.rivals]
            rows.append([name, *(self.cell(name, peer) for peer in self.results), *speedups])
        if self.rivals:
            for title, names in (classes | {"all": list(self.timings)}).items():
                means = [self.mean_speedup(names, rivals) for rivals in self.rivals]
                rows.append([f"**geometric mean, {title}**", *[""] * len(self.results), *means])
        blanks = [""] * len(self.rivals)
        results = self.results.values()
        rows.append(["peak memory", *(report.size(r.peak_memory) for r in results), *blanks])
        rows.append(["size on disk", *(report.size(r.disk_size) for r in results), *blanks])
        return report.table(header, rows)

    def losses(self, round_trip: float) -> list[str]:
        """Where Kùzu or Ladybug is ahead by more than a round trip."""
        return [
            name
            for name in self.timings
            if self.seconds(name, ["pergola"]) > self.seconds(name, RIVALS[1]) + round_trip
        ]

    def draw(self, path: Path) -> None:
        # Matplotlib takes a second to import, and only this needs it.
        from benches import chart

        seconds = {
            PEERS[peer].title: {name: self.seconds(name, [peer]) for name in self.timings}
            for peer in self.results
        }
        chart.draw(seconds, path)

    def faults(self) -> list[tuple[str, str]]:
        """Each failure and wrong answer: the peer, and what happened."""
        return [
            (peer, f"{name}: {timing.error or 'its answer differs from the others'}")
            for name, timings in self.timings.items()
            for peer, timing in timings.items()
            if timing.error or peer in self.wrong[name]
        ]


def compare(
    dataset: Dataset,
    settings: Settings,
    peers: list[str],
    names: list[str],
    reuse: bool,
    chart: Path | None,
) -> bool:
    """Prints the table. Returns whether Pergola gave every answer, and the right one."""
    results = {peer: results_of(peer, dataset, settings, names, reuse) for peer in peers}
    comparison = Comparison(results, names)
    classes: dict[str, list[str]] = {}
    for query in dataset.graph.queries:
        if query.name in names:
            classes.setdefault(query.kind, []).append(query.name)
    print(comparison.table(classes), end="\n\n")
    print("Times are medians. A ratio is how many times as fast Pergola is.")
    if "pergola" in results and (round_trip := results["pergola"].round_trip):
        print(f"An empty round trip to Pergola takes {report.duration(round_trip)}.")
        if results.keys() & RIVALS[1]:
            losses = "; ".join(comparison.losses(round_trip)) or "nothing"
            print(f"Kùzu or Ladybug is ahead by more than that on: {losses}.")
    if chart:
        comparison.draw(chart)
    faults = comparison.faults()
    print("".join(f"\n- {PEERS[peer].title}, {fault}" for peer, fault in faults))
    return all(peer != "pergola" for peer, _ in faults)
