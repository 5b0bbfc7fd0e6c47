"""Fixtures. Each test gets a server of its own, from the binary that $PERGOLA_BIN names."""

import os
import socket
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from certificates import Certificate, issue
from graphs import GARDEN
from server import HOST, Connection, Server, free_port, wait_until


@pytest.fixture
def start_server(tmp_path: Path) -> Iterator[Callable[..., Server]]:
    """Starts servers with the flags given, each on an empty database."""
    servers: list[Server] = []

    def start(*flags: str, **options: str) -> Server:
        servers.append(Server(tmp_path / f"server-{len(servers)}", flags, **options))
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


@pytest.fixture(scope="session")
def certificate(tmp_path_factory: pytest.TempPathFactory) -> Certificate:
    """For `localhost` and its address."""
    return issue(tmp_path_factory.mktemp("certificate"))


@pytest.fixture
def pooled_url(server: Server, tmp_path: Path) -> Iterator[str]:
    """pgbouncer with one connection to the server, which it resets after each transaction."""
    port = free_port()
    settings = tmp_path / "pgbouncer.ini"
    settings.write_text(
        f"[databases]\npergola = host={HOST} port={server.port} user=pergola pool_size=1\n"
        f"[pgbouncer]\nlisten_addr = {HOST}\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\nserver_reset_query_always = 1\n"
        # It refuses to run as root.
        + ("user = nobody\n" if os.geteuid() == 0 else "")
    )

    def is_listening() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    with subprocess.Popen(["/usr/sbin/pgbouncer", "--quiet", settings]) as pgbouncer:
        try:
            wait_until(is_listening)
            yield f"postgresql://pergola@{HOST}:{port}/pergola"
        finally:
            pgbouncer.kill()
