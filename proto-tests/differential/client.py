"""A server that holds one graph after another, and a connection that costs little a statement."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from psycopg import pq
from psycopg.adapt import Transformer

from differential.graph import SERIAL, Graph, Node, Rel
from differential.parameters import Argument
from server import Server

Rows = list[tuple[Any, ...]]


def hashable(value: Any) -> Any:
    if isinstance(value, dict):
        return value["_label"], value["id"], value["i"]
    return tuple(value) if isinstance(value, list) else value


class Client:
    def __init__(self, folder: Path, flags: Sequence[str]) -> None:
        self.server = Server(folder, flags)
        self.connection = self.server.connect()
        self.run("SET statement_timeout = '60s'")

    def __str__(self) -> str:
        return " ".join(self.server.flags) or "default settings"

    def close(self) -> None:
        self.server.close()

    def answer(self, text: str, arguments: Sequence[Argument] = ()) -> Rows | str:
        """The rows, or an error's SQLSTATE and message. In binary, a FLOAT keeps every bit."""
        values, oids = [each.text.encode() for each in arguments], [each.oid for each in arguments]
        result = self.connection.pgconn.exec_params(text.encode(), values, oids, None, 1)
        if self.connection.closed:
            raise RuntimeError(f"the server is gone after {text}\n{self.server.log.read_text()}")
        if result.status == pq.ExecStatus.FATAL_ERROR:
            fields = pq.DiagnosticField.SQLSTATE, pq.DiagnosticField.MESSAGE_PRIMARY
            return b": ".join(result.error_field(field) or b"" for field in fields).decode()
        loader = Transformer(self.connection)
        loader.set_pgresult(result)
        return loader.load_rows(0, result.ntuples, lambda row: tuple(map(hashable, row)))

    def run(self, text: str) -> Rows:
        if isinstance(answer := self.answer(text), str):
            raise RuntimeError(f"{text}\n{answer}")
        return answer

    def load(self, graph: Graph) -> None:
        for text in "USE pergola", "DROP GRAPH IF EXISTS trial", "CREATE GRAPH trial", "USE trial":
            self.run(text)
        for text in "BEGIN", *graph.statements(), "COMMIT":
            self.run(text)

    def contents(self, schema: Graph) -> Counter[Any]:
        """As `Graph.contents`, of the server's graph. It is read through SQL, which is quicker and
        shares no operator with the statement under test."""
        nodes, by_key, rels = [], {}, []
        for table in schema.node_tables:
            for row in self.run(f"SELECT * FROM {table.name}"):
                values = dict(zip(table.columns, row[table.key == SERIAL :], strict=True))
                nodes.append(Node(table, values))
                by_key[table.name, values.get(table.key, row[0])] = nodes[-1]
        for table in schema.rel_tables:
            for pair in table.pairs:
                name = table.name if len(table.pairs) == 1 else "_".join([table.name, *pair])
                for row in self.run(f"SELECT * FROM {name}"):
                    ends = (by_key[end] for end in zip(pair, row, strict=False))
                    rels.append(Rel(table, dict(zip(table.columns, row[2:], strict=True)), *ends))
        return Graph([], [], nodes, rels).contents()
