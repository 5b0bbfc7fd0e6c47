"""A graph that is larger than the server's memory, and its answers, worked out with NumPy.

Every value is a function of its row number, so neither the files nor the answers need the whole
graph in memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.parquet

Numbers = npt.NDArray[np.int64]

SCHEMA = """CREATE NODE TABLE Person (id INT64 PRIMARY KEY, age INT64, bio STRING);
    CREATE REL TABLE Follows (FROM Person TO Person, since INT64, weight INT64)"""
DEGREE = 18
KEY_STEP = 7
BIO_BYTES = 100


def scrambled(rows: Numbers, salt: int) -> Numbers:
    mixed = (rows.astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(mixed >> np.uint64(16), np.int64)


def ages(people: Numbers) -> Numbers:
    return 16 + scrambled(people, 1) % 74


def bio_numbers(people: Numbers) -> Numbers:
    """A bio is this number, with as many zeros before it as make it BIO_BYTES long."""
    return scrambled(people, 2)


def bio(number: int) -> str:
    return str(number).zfill(BIO_BYTES)


def years(rels: Numbers) -> Numbers:
    return 2005 + scrambled(rels, 3) % 20


def weights(rels: Numbers) -> Numbers:
    return 1 + scrambled(rels, 4) % 99


@dataclass(frozen=True)
class LargeGraph:
    """Rel number r leaves person r % people, so each part of the file touches every segment."""

    people: int

    def decoded_bytes(self) -> int:
        """The least that it can take: the properties, and a 4-byte neighbour in each direction."""
        return self.people * (8 + 8 + BIO_BYTES + DEGREE * (8 + 8 + 4 + 4))

    def everyone(self) -> Numbers:
        return np.arange(self.people)

    def rounds(self) -> Iterator[Numbers]:
        """All rels, one of each person at a time."""
        return (self.everyone() + turn * self.people for turn in range(DEGREE))

    def rels_from(self, people: Numbers) -> Numbers:
        return np.add.outer(people, np.arange(DEGREE) * self.people).ravel()

    def targets(self, rels: Numbers) -> Numbers:
        return scrambled(rels, 5) % self.people

    def person_parts(self) -> Iterator[pa.Table]:
        for rows in np.array_split(self.everyone(), DEGREE):
            bios = [bio(number) for number in bio_numbers(rows).tolist()]
            yield pa.table({"id": rows * KEY_STEP, "age": ages(rows), "bio": bios})

    def follows_parts(self) -> Iterator[pa.Table]:
        for rels in self.rounds():
            ends = {"_from": self.everyone() * KEY_STEP, "_to": self.targets(rels) * KEY_STEP}
            yield pa.table(ends | {"since": years(rels), "weight": weights(rels)})

    def write(self, cache: Path) -> Path:
        """Returns the folder of the files, which an earlier run may have written."""
        folder = cache / f"large-{self.people}"
        if folder.exists():
            return folder
        partial = folder.with_suffix(".partial")
        partial.mkdir(parents=True, exist_ok=True)
        for name, parts in ("Person", self.person_parts()), ("Follows", self.follows_parts()):
            first = next(parts)
            with pyarrow.parquet.ParquetWriter(partial / f"{name}.parquet", first.schema) as file:
                file.write_table(first)
                for part in parts:
                    file.write_table(part)
        return partial.rename(folder)
