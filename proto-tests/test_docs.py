"""The manual's examples, run as a reader would run them: each page in one psql session.

A `cypher` block is sent to the server. If a `text` block comes right after it, that is what psql
must print, without command tags, row counts, notices and warnings; otherwise it must not fail.
A block opened as `csv people.csv` is saved under that name for the blocks after it.
"""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from server import BINARY, PROJECT, Server, clean_environment, run

DOCS = PROJECT / "docs"
README = DOCS.parent / "README.md"
BLOCK = re.compile(r"^```(?P<info>[^\n]*)\n(?P<body>.*?)^```\n", re.MULTILINE | re.DOTALL)
END_OF_OUTPUT = "-- end of example --"


@dataclass
class Example:
    line: int
    statements: str
    output: str | None


def examples(page: str) -> list[Example]:
    found = []
    for block in BLOCK.finditer(page):
        if block["info"] == "cypher":
            below = BLOCK.match(page[block.end() :].lstrip("\n"))
            output = below["body"] if below and below["info"] == "text" else None
            found.append(Example(page.count("\n", 0, block.start()) + 1, block["body"], output))
    return found


def save_files(page: str, folder: Path) -> None:
    for block in BLOCK.finditer(page):
        if named := re.fullmatch(r"\w+ ([\w-]+\.\w+)", block["info"]):
            (folder / named[1]).write_text(block["body"])


def printed_by(server: Server, page_examples: list[Example]) -> list[str]:
    script = "".join(f"{e.statements};\n\\echo '{END_OF_OUTPUT}'\n" for e in page_examples)
    psql = subprocess.run(
        ["psql", "--no-psqlrc", "--quiet", "--pset", "footer=off", server.url],
        input=script,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=True,
        cwd=server.files,
        env=clean_environment(),
    )
    return psql.stdout.split(END_OF_OUTPUT + "\n")[:-1]


def significant_lines(output: str) -> list[str]:
    remark = re.compile(r"(NOTICE|WARNING): |\(\d+ rows?\)$")
    lines = (line.rstrip() for line in output.splitlines())
    return [line for line in lines if line and not remark.match(line)]


PAGES = [page for page in [README, *sorted(DOCS.glob("*.md"))] if examples(page.read_text())]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(server, page):
    text = page.read_text()
    save_files(text, server.files)
    page_examples = examples(text)
    for example, printed in zip(page_examples, printed_by(server, page_examples), strict=True):
        place = f"{page.name}:{example.line} printed\n{printed}"
        if example.output is None:
            assert "ERROR: " not in printed, place
        else:
            assert significant_lines(printed) == significant_lines(example.output), place


def test_the_language_reference_has_examples():
    assert DOCS / "cypher.md" in PAGES


def test_the_function_list_is_current():
    hint = "run: pergola functions > docs/functions.md"
    assert (DOCS / "functions.md").read_text() == run(BINARY, "functions").stdout, hint
