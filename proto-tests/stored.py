"""Reads a checkpointed graph from its files, by docs/storage-format.md and with pyarrow alone."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

Json = dict[str, Any]


def graph_directory(data: Path, name: str = "pergola") -> Path:
    graphs = json.loads((data / "pergola.json").read_text())["listing"]["graphs"]
    return data / "graphs" / next(str(graph["id"]) for graph in graphs if graph["name"] == name)


def crc32c(data: bytes) -> str:
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return f"{crc ^ 0xFFFFFFFF:08x}"


class StoredGraph:
    def __init__(self, data: Path) -> None:
        self.directory = graph_directory(data)
        self.manifest: Json = json.loads((self.directory / "manifest.json").read_text())

    def file_references(self) -> list[Json]:
        nodes = [file["file"] for table in self.manifest["nodes"] for file in table["files"]]
        runs = [run for rels in self.manifest["rels"] for run in rels["forward"] + rels["backward"]]
        return nodes + [run[part] for run in runs for part in ("offsets", "rels")]

    def table(self, kind: str, **wanted: object) -> Json:
        """The entry of the catalog's `node_tables` or `rel_tables` with these fields."""
        tables: list[Json] = self.manifest["catalog"][kind]
        return next(table for table in tables if wanted.items() <= table.items())

    def read(self, reference: Json) -> list[Json]:
        with pq.ParquetFile(self.directory / "data" / reference["name"]) as file:
            rows: list[Json] = file.read().to_pylist()
        return rows

    def node_files(self, table: Json) -> list[Json]:
        entries = (entry for entry in self.manifest["nodes"] if entry["table"] == table["id"])
        return [file for entry in entries for file in entry["files"]]

    def keys_by_row(self, table_id: int) -> dict[int, Any]:
        table = self.table("node_tables", id=table_id)
        rows = (row for file in self.node_files(table) for row in self.read(file["file"]))
        return {row["_row"]: row[f"p{table['key']}"] for row in rows}

    def rels(self, name: str, direction: str) -> Iterator[tuple[Any, Any, int, Json]]:
        """Each rel as its FROM key, its TO key, its id, and the properties that its run holds."""
        table = self.table("rel_tables", name=name)
        names = {column["id"]: column["name"] for column in table["columns"]}
        for child in table["children"]:
            from_keys, to_keys = self.keys_by_row(child["from"]), self.keys_by_row(child["to"])
            entries = (entry for entry in self.manifest["rels"] if entry["child"] == child["id"])
            for run in (run for entry in entries for run in entry[direction]):
                offsets = [row["_offset"] for row in self.read(run["offsets"])]
                rels = self.read(run["rels"])
                first = run["segment"] * self.manifest["segment_rows"]
                for i in range(len(offsets) - 1):
                    for rel in rels[offsets[i] : offsets[i + 1]]:
                        ends = (first + i, rel["_neighbour"])
                        start, end = ends if direction == "forward" else ends[::-1]
                        properties = {names[id]: rel[f"p{id}"] for id in run["columns"]}
                        yield from_keys[start], to_keys[end], rel["_id"], properties

    def edges(self, name: str) -> list[tuple[Any, Any]]:
        """The pairs of keys, which the two directions must agree on."""
        forward, backward = (
            sorted((rel[:3] for rel in self.rels(name, direction)), key=repr)
            for direction in ("forward", "backward")
        )
        assert forward == backward
        return [rel[:2] for rel in forward]
