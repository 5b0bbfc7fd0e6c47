"""Runs the examples in docs/clients.md."""

import re
import shutil
import sys

import pytest

from server import PROJECT, run

PAGE = (PROJECT / "docs/clients.md").read_text()
EXAMPLES = [
    pytest.param(language, code, id=section.split("\n")[0])
    for section in PAGE.split("\n## ")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
]
RUNNERS = {
    "sh": ["sh"],
    "python": [sys.executable],
    "java": ["java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/postgresql.jar"],
    "js": ["node"],
}


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_example(server, language, code):
    shutil.copytree(PROJECT / "examples/garden", server.files, dirs_exist_ok=True)
    assert server.psql("--set", "ON_ERROR_STOP=1", "--file", "load.cypher").returncode == 0
    (server.files / "node_modules").symlink_to(PROJECT / "proto-tests/node/node_modules")
    program = server.files / f"Example.{'mjs' if language == 'js' else language}"
    program.write_text(code.replace("5433", str(server.port)))

    result = run(*RUNNERS[language], program)
    assert result.returncode == 0, result.stderr
    # Each example finds the tallest plant, but for pgbench's, which prints no rows.
    assert ("processed: 10/10" if "pgbench" in code else "Wisteria") in result.stdout
