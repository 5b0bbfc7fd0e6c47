"""The peers that run inside the benchmark's own process."""

import importlib
import threading
import time
from collections.abc import Sequence
from typing import Any, ClassVar

from benches.peers import schema
from benches.peers.peer import Peer, Rows, peak_resident_bytes
from benches.workload import FileFormat, Parameter, Query


class Embedded(Peer):
    module: ClassVar[str]

    def start(self) -> None:
        self.memory_before = peak_resident_bytes("self") or 0
        self.library = importlib.import_module(self.module)

    def version(self) -> str:
        return str(self.library.__version__)

    def peak_memory(self) -> int | None:
        """Without what Python took before the library was loaded."""
        peak = peak_resident_bytes("self")
        return peak and peak - self.memory_before


class Kuzu(Embedded):
    title = "Kùzu"
    module = "kuzu"

    def start(self) -> None:
        super().start()
        pool = self.settings.memory_bytes
        self.database = self.library.Database(self.folder / "graph", buffer_pool_size=pool)
        self.connection = self.library.Connection(self.database)
        self.prepared: dict[str, Any] = {}

    def stop(self) -> None:
        self.prepared.clear()
        self.connection.close()
        self.database.close()

    def load(self, file_format: FileFormat) -> None:
        for statement in schema.cypher_load(self.dataset, file_format):
            self.execute(statement)
        self.connection.set_query_timeout(self.settings.timeout_seconds * 1000)

    def text_of(self, query: Query) -> str | None:
        return query.cypher

    def execute(self, text: str, parameters: Sequence[Parameter] = ()) -> Rows:
        if parameters:
            values = {str(number): value for number, value in enumerate(parameters, 1)}
            if text not in self.prepared:
                self.prepared[text] = self.library.PreparedStatement(self.connection, text, values)
            result = self.connection.execute(self.prepared[text], values)
        else:
            result = self.connection.execute(text)
        rows: Rows = result.get_all()
        result.close()
        return rows


class Ladybug(Kuzu):
    title = "Ladybug"
    module = "ladybug"


class DuckDb(Embedded):
    title = "DuckDB"
    module = "duckdb"

    def start(self) -> None:
        super().start()
        limit = {"memory_limit": f"{self.settings.memory_bytes}B"}
        self.connection = self.library.connect(self.folder / "graph.duckdb", config=limit)
        self.connection.execute("SET enable_progress_bar = false")
        self.deadline: float | None = None
        self.stopped = threading.Event()
        self.watchdog = threading.Thread(target=self.interrupt_when_late)
        self.watchdog.start()

    def interrupt_when_late(self) -> None:
        """DuckDB has no time limit of its own."""
        while not self.stopped.wait(1):
            if time.monotonic() > (self.deadline or float("inf")):
                self.connection.interrupt()

    def stop(self) -> None:
        self.stopped.set()
        self.watchdog.join()
        self.connection.close()

    def load(self, file_format: FileFormat) -> None:
        # DuckDB advises adding keys after a load, and no indexes for joins.
        for table, columns in schema.sql_tables(self.dataset.graph).items():
            path = str(self.dataset.file(table, file_format)).replace("'", "''")
            options = " (HEADER false)" if file_format == "csv" else ""
            self.connection.execute(schema.sql_create(table, columns))
            self.connection.execute(f"COPY {table} FROM '{path}'{options}")
        for statement in *schema.sql_primary_keys(self.dataset.graph), "CHECKPOINT":
            self.connection.execute(statement)

    def text_of(self, query: Query) -> str | None:
        return query.sql

    def execute(self, text: str, parameters: Sequence[Parameter] = ()) -> Rows:
        self.deadline = time.monotonic() + self.settings.timeout_seconds
        try:
            rows: Rows = self.connection.execute(text, parameters).fetchall()
        finally:
            self.deadline = None
        return rows
