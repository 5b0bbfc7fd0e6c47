"""Compares Pergola ($PERGOLA_BIN) with a brute-force referee. Exits with 1 if they differ."""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from pathlib import Path

from differential.comparison import STATEMENTS_PER_GRAPH, Comparison, Tally

HEADINGS = ["Statements", "Writes", "Statements with", "Made but not sent", "Differences"]


def work(options: argparse.Namespace, rounds: list[tuple[int, int]], results: Connection) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Comparison(Path(folder), options.reports, options.kuzu) as comparison,
    ):
        for seed, statements in rounds:
            results.send(comparison.run(seed, statements))


def tallies(options: argparse.Namespace) -> Iterator[Tally]:
    """One for each graph. A worker that fails prints why, and its other graphs are missing."""
    left = range(options.statements, 0, -STATEMENTS_PER_GRAPH)
    rounds = list(enumerate((min(n, STATEMENTS_PER_GRAPH) for n in left), options.seed))
    pipes = []
    for worker in range(options.workers):
        ours, theirs = multiprocessing.Pipe(duplex=False)
        share = rounds[worker :: options.workers]
        multiprocessing.Process(target=work, args=(options, share, theirs)).start()
        theirs.close()
        pipes.append(ours)
    while pipes:
        ready = wait(pipes)
        for pipe in [pipe for pipe in pipes if pipe in ready]:
            try:
                yield pipe.recv()
            except EOFError:
                pipes.remove(pipe)


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m differential",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--statements", type=int, default=20_000, help=f"{STATEMENTS_PER_GRAPH} on each graph")
    add("--seed", type=int, default=0, help="of the first graph; the next has the next number")
    add("--workers", type=int, default=(os.cpu_count() or 1) + 1, help="each with its own servers")
    add("--reports", type=int, default=3, help="differences to reduce and print for each graph")
    add("--kuzu", action="store_true", help="print Kùzu's answer with each of those")
    options = parser.parse_args()

    total, start = Tally(), time.monotonic()
    for tally in tallies(options):
        total.counts += tally.counts
        total.nanoseconds += tally.nanoseconds
        for report in tally.reports:
            print(report, end="\n\n", flush=True)
    seconds = time.monotonic() - start
    for heading in HEADINGS:
        lines = sorted(total.under(heading).items())
        print(heading, *(f"{count:9,}  {line}" for line, count in lines), sep="\n")
    done, differences = total.under("Statements").total(), total.under("Differences").total()
    print(f"{differences:,} of {done:,} statements differ. {done / seconds:.0f} ran each second.")
    shares = (
        f"{what} {n / total.nanoseconds.total():.0%}" for what, n in total.nanoseconds.items()
    )
    print(f"Time: {', '.join(shares)}.")
    return 1 if differences or done < options.statements else 0


if __name__ == "__main__":
    sys.exit(main())
