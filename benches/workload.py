"""What a benchmark is made of: tables, the rows for them, and queries."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

Random = np.random.Generator
Parameter = int | str | list[int]
Kind = Literal["short", "paths", "scans", "reworded", "writes"]
FileFormat = Literal["csv", "parquet"]

IN_SQL = ", in SQL"
REWORDED = ", reworded"

# The least and the most runs of a query. Paths differ much by key, and writes change the graph, so
# every peer gets the same number of those.
RUNS: dict[Kind, tuple[int, int]] = {
    "short": (100, 5000),
    "paths": (7, 7),
    "scans": (3, 25),
    "reworded": (3, 25),
    "writes": (30, 30),
}


@dataclass(frozen=True)
class Scale:
    nodes: int
    rels: int

    def tenth(self) -> "Scale":
        return Scale(self.nodes // 10, self.rels // 10)

    def tenfold(self) -> "Scale":
        return Scale(self.nodes * 10, self.rels * 10)


@dataclass(frozen=True)
class NodeTable:
    name: str
    # Names and Cypher types. The first is the key.
    columns: dict[str, str]


@dataclass(frozen=True)
class RelTable:
    name: str
    pairs: list[tuple[NodeTable, NodeTable]]
    columns: dict[str, str] = field(default_factory=dict)
    multiplicity: str = "MANY_MANY"

    def child(self, source: NodeTable, target: NodeTable) -> str:
        """The name of one pair's file and SQL table."""
        return self.name if len(self.pairs) == 1 else f"{self.name}_{source.name}_{target.name}"


def no_parameters(_random: Random, _scale: Scale) -> list[Parameter]:
    return []


@dataclass(frozen=True)
class Query:
    """A question in Cypher, in SQL or in both. A peer that speaks neither sits it out."""

    name: str
    kind: Kind
    cypher: str | None
    sql: str | None = None
    parameters: Callable[[Random, Scale], list[Parameter]] = no_parameters
    reads_one_table: bool = False

    def only_in_sql(self) -> "Query":
        return replace(self, name=self.name + IN_SQL, cypher=None)

    def reworded(self, cypher: str) -> "Query":
        """The same question, which has to get the same answer."""
        return Query(self.name + REWORDED, "reworded", cypher, parameters=self.parameters)


@dataclass(frozen=True)
class Graph:
    name: str
    nodes: list[NodeTable]
    rels: list[RelTable]
    # Gives each file's name and rows.
    generate: Callable[[Random, Scale], Iterator[tuple[str, pa.Table]]]
    queries: list[Query]


@dataclass(frozen=True)
class Dataset:
    """A graph at one scale, as files."""

    graph: Graph
    scale: Scale
    seed: int
    cache: Path

    @property
    def folder(self) -> Path:
        return self.cache / f"{self.graph.name}-{self.scale.nodes}-{self.scale.rels}-{self.seed}"

    def file(self, name: str, file_format: FileFormat) -> Path:
        return self.folder / f"{name}.{file_format}"

    def generate(self) -> None:
        """Writes the files, unless an earlier run did."""
        if self.folder.exists():
            return
        partial = self.folder.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        plain = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        for name, rows in self.graph.generate(np.random.default_rng(self.seed), self.scale):
            pyarrow.csv.write_csv(rows, partial / f"{name}.csv", plain)
            pyarrow.parquet.write_table(rows, partial / f"{name}.parquet")
        partial.rename(self.folder)

    def rel_count(self) -> int:
        children = [rel.child(*pair) for rel in self.graph.rels for pair in rel.pairs]
        files = [self.file(child, "parquet") for child in children]
        return sum(pyarrow.parquet.read_metadata(file).num_rows for file in files)
