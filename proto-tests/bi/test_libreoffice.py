"""LibreOffice Base, headless, with its own PostgreSQL driver."""

import json
import os
import secrets
import signal
import subprocess
from pathlib import Path

import pytest

from server import HOST, clean_environment, run

# Debian's python3-uno is for this interpreter only.
READER = ["/usr/bin/python3", Path(__file__).with_name("read_with_base.py")]


@pytest.fixture
def office_pipe(tmp_path):
    pipe = f"pergola-{secrets.token_hex(8)}"
    command = ["soffice", "--headless", "--norestore", f"--accept=pipe,name={pipe};urp;"]
    command.append(f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}")
    # soffice is a launcher, so its whole group has to be ended.
    process = subprocess.Popen(command, env=clean_environment(), start_new_session=True)
    yield pipe
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def test_base_lists_and_reads_the_tables(server, garden, office_pipe):
    garden.execute(
        """CREATE VIEW visited AS
           MATCH (:Insect)-[v:Visits]->(p:Plant) RETURN p.name AS plant, count(v) AS insects"""
    )
    url = f"sdbc:postgresql:host={HOST} port={server.port} dbname=pergola"
    result = run(*READER, office_pipe, url, "MATCH (i:Insect {id: 2})-[]->(p) RETURN p.name")
    assert result.returncode == 0, result.stderr
    seen = json.loads(result.stdout)
    assert seen["answer"] == [["Rose"]]
    assert seen["tables"] == {
        "public.Insect": {
            "columns": [["id", "int8"], ["name", "text"]],
            "key": ["id"],
            "references": [],
            "rows": [["1", "Bee"], ["2", "Moth"]],
        },
        "public.Plant": {
            "columns": [["name", "text"], ["height", "float8"]],
            "key": ["name"],
            "references": [],
            "rows": [["Fern", "0.5"], ["Rose", "3"], ["Sage", "0.75"]],
        },
        "public.Visits": {
            "columns": [["_from", "int8"], ["_to", "text"], ["times", "int8"]],
            "key": [],
            "references": ["public.Insect", "public.Plant"],
            "rows": [["1", "Rose", "4"], ["1", "Sage", "9"], ["2", "Rose", "1"]],
        },
        "public.visited": {
            "columns": [["plant", "text"], ["insects", "int8"]],
            "key": [],
            "references": [],
            "rows": [["Rose", "2"], ["Sage", "1"]],
        },
    }
