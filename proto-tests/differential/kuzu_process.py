"""Kùzu in a process of its own, because some queries crash it or never end."""

import multiprocessing
from multiprocessing.connection import Connection
from typing import Any

import kuzu

PATIENCE_SECONDS = 10


def serve(pipe: Connection) -> None:
    """Takes a list of statements to build a new database from, or a query to answer."""
    connection: Any = None
    while True:
        request = pipe.recv()
        try:
            if isinstance(request, list):
                database = kuzu.Database(buffer_pool_size=256 << 20, max_db_size=1 << 30)
                connection = kuzu.Connection(database, num_threads=1)
                for statement in request:
                    connection.execute(statement)
                pipe.send([])
            else:
                pipe.send(connection.execute(request).get_all())
        except Exception as error:  # It raises several of Python's own kinds.
            pipe.send(str(error).partition("\n")[0])


class Kuzu:
    def __init__(self) -> None:
        self.start()

    def start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()

    def build(self, statements: list[str]) -> None:
        self.statements = statements
        self.pipe.send(statements)
        if error := self.pipe.recv():
            raise RuntimeError(f"Kùzu could not build the graph: {error}")

    def answer(self, query: str) -> list[list[Any]] | str:
        """The rows, or an error's message."""
        self.pipe.send(query)
        try:
            if self.pipe.poll(PATIENCE_SECONDS):
                answer: list[list[Any]] | str = self.pipe.recv()
                return answer
            failure = "no answer in time"
        except (EOFError, ConnectionResetError):
            failure = "crashed"
        self.close()
        self.start()
        self.build(self.statements)
        return failure
