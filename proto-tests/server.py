"""A `pergola serve` process for a test to drive."""

import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psycopg

PROJECT = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("PERGOLA_BIN", PROJECT / "target/debug/pergola")).resolve()
HOST = "127.0.0.1"

Connection = psycopg.Connection[tuple[Any, ...]]


def clean_environment() -> dict[str, str]:
    """The environment without the developer's own settings for the server and its clients."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PG", "PERGOLA_", "PSQL"))}
    return kept | {"LC_ALL": "C.UTF-8"}


def run(*command: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:
    """Runs a program to its end and keeps its output."""
    options.setdefault("env", clean_environment())
    return subprocess.run(
        command, capture_output=True, text=True, check=False, timeout=120, **options
    )


def free_port() -> int:
    """For programs that cannot take any port and say which."""
    with socket.create_server((HOST, 0)) as probe:
        port: int = probe.getsockname()[1]
        return port


def wait_until(condition: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the condition never held")
        time.sleep(0.02)


def serve(*flags: str | Path, **variables: str) -> subprocess.CompletedProcess[str]:
    """Runs a server that is expected to exit by itself."""
    return run(BINARY, "serve", *flags, env=clean_environment() | variables)


class Server:
    """Keeps its database in `data`, and lets statements use the files in `files`."""

    def __init__(
        self,
        folder: Path,
        flags: Sequence[str] = (),
        *,
        host: str = HOST,
        password: str | None = None,
    ) -> None:
        self.host = host
        self.password = password
        self.data = folder / "data"
        self.files = folder / "files"
        self.log = folder / "server.log"
        self.flags = list(flags)
        self.files.mkdir(parents=True, exist_ok=True)
        self._connections: list[Connection] = []
        self.start()

    def start(self) -> None:
        """Starts on a new free port. Raises RuntimeError with the log if the server exits."""
        command: list[str | Path] = [BINARY, "serve", "--listen", f"{self.host}:0"]
        command += ["--data", self.data, "--file-root", self.files, *self.flags]
        environment = clean_environment()
        if self.password is not None:
            environment["PERGOLA_PASSWORD"] = self.password
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment
            )
        assert self.process.stdout
        with self.process.stdout as output:
            for line in output:
                if announced := re.search(r"psql -h \S+ -p (\d+)", line):
                    self.port = int(announced[1])
                    return
        raise RuntimeError(f"exit status {self.process.wait()}: {self.log.read_text()}")

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        """Sends the signal and returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(timeout=60)

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def restart(self, how: signal.Signals = signal.SIGTERM) -> None:
        self.stop(how)
        self.start()

    def close(self) -> None:
        self.kill()
        for connection in self._connections:
            connection.close()

    @property
    def url(self) -> str:
        password = f":{quote(self.password, safe='')}" if self.password else ""
        return f"postgresql://pergola{password}@{self.host}:{self.port}/pergola"

    def connect(self, **options: Any) -> Connection:
        """A psycopg connection, in autocommit mode unless asked otherwise."""
        connection: Connection = psycopg.connect(self.url, **{"autocommit": True, **options})
        self._connections.append(connection)
        return connection

    def psql(self, *arguments: str, script: str = "") -> subprocess.CompletedProcess[str]:
        """Runs psql, with `script` as its standard input."""
        return run("psql", "--no-psqlrc", self.url, *arguments, input=script, cwd=self.files)
