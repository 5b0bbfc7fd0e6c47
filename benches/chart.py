"""The main table as a picture: a row for each query, and a mark for each peer's time."""

import math
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from benches import report

# Okabe and Ito's colours, which can be told apart with any colour vision. Pergola's come first.
STYLES = [("o", "#000000"), ("s", "#e69f00"), ("D", "#d55e00"), ("^", "#009e73"), ("v", "#0072b2")]


def draw(seconds: dict[str, dict[str, float]], path: Path) -> None:
    """`seconds` has each peer's times by query, with infinity for no right answer."""
    names = list(next(iter(seconds.values())))
    figure = Figure(figsize=(9, 1.2 + 0.24 * len(names)), layout="constrained")
    axes = figure.subplots()
    for (peer, times), (marker, colour) in zip(seconds.items(), STYLES, strict=False):
        rows = [row for row, name in enumerate(names) if times[name] != math.inf]
        places = [times[names[row]] for row in rows]
        axes.scatter(places, rows, s=26, marker=marker, c=colour, label=peer, zorder=2)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda at, _: f"{at:g} s" if at >= 1 else f"{at * 1000:g} ms")
    axes.set_xlabel(f"median time, on {report.hardware()}; further left is faster")
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.3, -0.7)
    axes.grid(color="#e4e4e4", zorder=0)
    figure.legend(loc="outside upper center", ncols=len(seconds), frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pergola"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
