"""The peers that are servers, reached through psycopg over TCP on loopback."""

import os
import re
import shutil
import socket
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psycopg
from psycopg.types.numeric import Int8BinaryDumper

from benches.peers import schema
from benches.peers.peer import Peer, Rows, peak_resident_bytes
from benches.workload import FileFormat, Parameter, Query


def postgres_program(name: str) -> str:
    """Debian keeps most of PostgreSQL's programs off the PATH."""
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    program = installed[-1] if installed else shutil.which(name)
    if not program:
        raise FileNotFoundError(f"{name} is missing: install PostgreSQL")
    return str(program)


class Server(Peer):
    url: str

    def connect(self) -> psycopg.RawCursor[Any]:
        connection = psycopg.connect(self.url, autocommit=True)
        # By default the type follows the value, and each type is prepared apart.
        connection.adapters.register_dumper(int, Int8BinaryDumper)
        return psycopg.RawCursor(connection)

    def open(self, url: str) -> None:
        self.url = url
        self.cursor = self.connect()

    def limit_time(self) -> None:
        self.execute(f"SET statement_timeout = {self.settings.timeout_seconds * 1000}")

    def execute(self, text: str, parameters: Sequence[Parameter] = ()) -> Rows:
        cursor = self.cursor.execute(text, parameters or None, prepare=bool(parameters))
        return cursor.fetchall() if cursor.rownumber is not None else []


class Pergola(Server):
    title = "Pergola"

    def start(self) -> None:
        command: list[str | Path] = [self.settings.binary, "serve", "--listen", "127.0.0.1:0"]
        command += ["--data", self.folder / "data", "--file-root", self.dataset.folder]
        command += self.settings.server_flags
        quiet = {"PERGOLA_LOG": "warn", **os.environ}
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=quiet)
        for line in self.process.stdout or ():
            if announced := re.search(r"psql .*-p (\d+)", line):
                self.open(f"postgresql://pergola@127.0.0.1:{announced[1]}/pergola")
                return
        raise RuntimeError(f"pergola exited with status {self.process.wait()}")

    def stop(self) -> None:
        self.cursor.connection.close()
        self.process.terminate()
        self.process.communicate()

    def version(self) -> str:
        return subprocess.check_output([self.settings.binary, "--version"], text=True).split()[-1]

    def load(self, file_format: FileFormat) -> None:
        for statement in schema.cypher_load(self.dataset, file_format):
            self.execute(statement)
        self.limit_time()

    def text_of(self, query: Query) -> str | None:
        return query.cypher or query.sql

    def peak_memory(self) -> int | None:
        return peak_resident_bytes(self.process.pid)


class Postgres(Server):
    title = "PostgreSQL"
    formats = ("csv",)

    def control(self, program: str, *arguments: str) -> None:
        # PostgreSQL refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(self.folder, user)
        command = [postgres_program(program), "-D", "data", *arguments]
        subprocess.run(command, cwd=self.folder, user=user, check=True, stdout=subprocess.DEVNULL)

    def start(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        megabytes = self.settings.memory_bytes >> 20
        options = {
            "port": port,
            "listen_addresses": "127.0.0.1",
            "unix_socket_directories": "''",
            "shared_buffers": f"{megabytes // 4}MB",
            "effective_cache_size": f"{megabytes}MB",
            "work_mem": f"{megabytes // 32}MB",
            "maintenance_work_mem": f"{megabytes // 8}MB",
            "max_wal_size": "4GB",
            "random_page_cost": 1.1,
        }
        self.control("initdb", "--username=bench", "--auth=trust", "--no-locale", "-E", "UTF8")
        flags = " ".join(f"-c {name}={value}" for name, value in options.items())
        self.control("pg_ctl", "start", "--log=log", "-o", flags)
        self.open(f"postgresql://bench@127.0.0.1:{port}/postgres")

    def stop(self) -> None:
        self.cursor.connection.close()
        self.control("pg_ctl", "stop", "--mode=immediate")

    def version(self) -> str:
        return str(self.execute("SHOW server_version")[0][0]).split()[0]

    def load(self, file_format: FileFormat) -> None:
        for table, columns in schema.sql_tables(self.dataset.graph).items():
            self.execute(schema.sql_create(table, columns))
            with (
                self.dataset.file(table, file_format).open("rb") as file,
                self.cursor.copy(f"COPY {table} FROM STDIN (FORMAT csv)") as copy,
            ):
                shutil.copyfileobj(file, copy)
            if "_from" in columns:
                self.execute(f"CREATE INDEX ON {table} (_from, _to)")
                self.execute(f"CREATE INDEX ON {table} (_to, _from)")
        for statement in (
            *schema.sql_primary_keys(self.dataset.graph),
            "VACUUM ANALYZE",
            "CHECKPOINT",
        ):
            self.execute(statement)
        self.limit_time()

    def text_of(self, query: Query) -> str | None:
        return query.sql

    def peak_memory(self) -> int | None:
        """It is many processes that share pages and lean on the system's cache."""
        return None

    def disk_size(self) -> int:
        """Without the WAL, which it keeps for reuse."""
        return int(self.execute("SELECT pg_database_size(current_database())")[0][0])
