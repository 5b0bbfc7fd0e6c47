"""Which paths an admin's statements reach."""

import shutil
from collections.abc import Iterator

import psycopg
import pytest

from server import Server

READERS = [
    "COPY T FROM '{}'",
    "COPY T FROM ['inside.csv', '{}']",
    "LOAD FROM '{}' (file_format = 'csv') RETURN *",
    "CALL read_csv_serial('{}') RETURN *",
    "CALL read_parquet('{}') RETURN *",
    "SELECT * FROM cypher($$ LOAD FROM '{}' RETURN * $$)",
    "CREATE TEMP TABLE copied (a int); COPY copied FROM '{}'",
    "IMPORT DATABASE '{}'",
]
WRITERS = [
    "COPY T TO '{}'",
    "COPY (RETURN 1) TO '{}'",
    "COPY (SELECT 1) TO '{}'",
    "EXPORT DATABASE '{}'",
    "BACKUP TO '{}'",
]
PATHS = [
    "../outside/rows.csv",
    "../outside/missing.csv",
    "folder/../../outside/rows.csv",
    "missing/../../outside/rows.csv",
    "{home}/outside/rows.csv",
    "{home}/files-too/rows.csv",
    "file-link.csv",
    "folder-link/rows.csv",
    "folder-link/new",
    "dangling-link.csv",
    "data",
    "data/pergola.json",
    "data/graphs/new.csv",
    "folder/../data/pergola.json",
    "data-link/pergola.json",
]
GLOBS = ["../outside/*.csv", "../*/rows.csv", "folder-link/*", "file-l*.csv", "data/*", "data/**/*"]


@pytest.fixture(scope="module")
def server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Server]:
    """Its data directory is within its file root, as it is with the default flags."""
    home = tmp_path_factory.mktemp("paths")
    server = Server(home)
    server.stop()
    server.data = shutil.move(server.data, server.files / "data")
    for folder in ["outside", "files-too", "files/folder"]:
        (home / folder).mkdir()
        (home / folder / "rows.csv").write_text("1\n")
    (server.files / "inside.csv").write_text("id\n2\n")
    links = {
        "file-link.csv": "outside/rows.csv",
        "folder-link": "outside",
        "dangling-link.csv": "outside/missing.csv",
        "data-link": "files/data",
        "harmless-link.csv": "files/inside.csv",
    }
    for name, target in links.items():
        (server.files / name).symlink_to(home / target)
    server.start()
    try:
        server.connect().execute("CREATE NODE TABLE T (id INT64 PRIMARY KEY)")
        yield server
    finally:
        server.close()


@pytest.mark.parametrize("statement", READERS + WRITERS)
def test_a_path_outside_the_roots_or_in_the_data_directory_is_refused(server, statement):
    db, home = server.connect(), server.files.parent
    takes_globs = statement in READERS and not statement.startswith("IMPORT")
    for path in PATHS + GLOBS * takes_globs:
        with pytest.raises(psycopg.errors.InsufficientPrivilege, match="outside|data directory"):
            db.execute(statement.format(path.format(home=home)))
            pytest.fail(f"{path} was allowed")
    assert [(file.name, file.read_text()) for file in (home / "outside").iterdir()] == [
        ("rows.csv", "1\n")
    ]


@pytest.mark.parametrize("path", ["folder/../inside.csv", "harmless-link.csv", "**/ins*.csv"])
def test_dots_links_and_globs_work_within_a_root(server, path):
    assert server.connect().execute(f"LOAD FROM '{path}' RETURN *").fetchall() == [(2,)]


def test_a_glob_does_not_look_into_the_data_directory(server):
    with pytest.raises(psycopg.errors.UndefinedFile, match="no file matches"):
        server.connect().execute("LOAD FROM '**/pergola.js*' (file_format = 'csv') RETURN *")


def test_an_imported_script_reaches_no_further(server):
    folder = server.files / "crafted"
    folder.mkdir()
    (folder / "schema.cypher").write_text("")
    (folder / "copy.cypher").write_text("COPY T FROM '../../outside/rows.csv';")
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="outside"):
        server.connect().execute("IMPORT DATABASE 'crafted'")
