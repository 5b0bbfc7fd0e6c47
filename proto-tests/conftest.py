"""Fixtures. Each test gets a server of its own, from the binary that $PERGOLA_BIN names."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from graphs import GARDEN
from server import Connection, Server


@pytest.fixture
def start_server(tmp_path: Path) -> Iterator[Callable[..., Server]]:
    """Starts servers with the flags given, each on an empty database."""
    servers: list[Server] = []

    def start(*flags: str) -> Server:
        servers.append(Server(tmp_path / f"server-{len(servers)}", flags))
        return servers[-1]

    yield start
    for server in servers:
        server.close()
    # The server survives a panic, so only its log is sure to show one.
    for server in servers:
        log = server.log.read_text()
        assert "panicked" not in log, log


@pytest.fixture
def server(start_server: Callable[..., Server]) -> Server:
    return start_server()


@pytest.fixture
def db(server: Server) -> Connection:
    """An autocommit connection to `server`."""
    return server.connect()


@pytest.fixture
def garden(db: Connection) -> Connection:
    """`db`, with three plants, two insects and their visits."""
    db.execute(GARDEN)
    return db
