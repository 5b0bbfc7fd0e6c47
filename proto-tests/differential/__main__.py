"""Compares Pergola ($PERGOLA_BIN) with Kùzu. Exits with 1 if a difference is unexplained."""

import argparse
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

from differential.comparison import QUERIES_PER_GRAPH, Round, Verdict
from differential.kuzu_process import Kuzu


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m differential",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    verdicts = [verdict.name.lower() for verdict in Verdict]
    add = parser.add_argument
    add("--queries", type=int, default=20_000, help=f"{QUERIES_PER_GRAPH} on each graph")
    add("--seed", type=int, default=0, help="of the first graph; the next has the next number")
    add("--show", nargs="*", choices=verdicts, default=["unexplained"], help="to reduce and print")
    add("--most", type=int, default=20, help="queries to print")
    add("--graph", action="store_true", help="print the statements that build the first graph")
    options = parser.parse_args()

    counts: Counter[Verdict] = Counter()
    printed = 0
    with closing(Kuzu()) as kuzu:
        for seed, done in enumerate(range(0, options.queries, QUERIES_PER_GRAPH), options.seed):
            with tempfile.TemporaryDirectory() as folder, Round(seed, Path(folder), kuzu) as game:
                if options.graph:
                    print(f"// {' '.join(game.flags)}", *(f"{s};" for s in game.history), sep="\n")
                    return 0
                for outcome in game.outcomes(min(QUERIES_PER_GRAPH, options.queries - done)):
                    counts[outcome.verdict] += 1
                    if outcome.verdict.name.lower() in options.show and printed < options.most:
                        printed += 1
                        print(f"seed {seed}: {game.reduced(outcome)}\n", flush=True)
    for verdict in Verdict:
        print(f"{counts[verdict]:7,}  {verdict.value}")
    return 1 if counts[Verdict.UNEXPLAINED] else 0


if __name__ == "__main__":
    sys.exit(main())
