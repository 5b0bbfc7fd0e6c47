"""A throwaway PostgreSQL cluster, as the reference for what SQL means."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from server import free_port


def programs() -> Path:
    """Debian keeps the server's programs off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    return Path(found).resolve().parent


@contextmanager
def running_postgres() -> Iterator[str]:
    """Yields the URL of an empty database that sorts text by its bytes, as Pergola does."""
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="postgres-") as directory:
        if user:
            shutil.chown(directory, user)

        def run(program: str, *arguments: str) -> None:
            command = [str(programs() / program), "-D", f"{directory}/data", *arguments]
            subprocess.run(command, user=user, cwd=directory, check=True, capture_output=True)

        run("initdb", "-A", "trust", "-U", "postgres", "-N", "--locale=C.UTF-8", "--lc-collate=C")
        port = free_port()
        options = f"-p {port} -h 127.0.0.1 -k '' -F -c timezone=UTC -c jit=off"
        run("pg_ctl", "start", "-w", "-o", options, "-l", f"{directory}/log")
        try:
            yield f"postgresql://postgres@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
