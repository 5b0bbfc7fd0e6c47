"""What other users of the machine can read."""

import os
import stat

import pytest

WARNING = "let other users read it"


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def shared(folder):
    return [path for path in folder.rglob("*") if mode(path) & 0o077]


def fill(server):
    db = server.connect()
    db.execute("CREATE NODE TABLE N AS UNWIND range(1, 9) AS n RETURN n")
    db.execute("CHECKPOINT")
    return db


def test_a_new_directory_and_its_copies_are_private(server):
    db = fill(server)
    (server.files / "prepared").mkdir()
    for statement in ["BACKUP TO 'new'", "BACKUP TO 'prepared'", "EXPORT DATABASE 'export'"]:
        db.execute(statement)
    server.stop()
    made = [server.data, server.files / "new", server.files / "export"]
    assert [mode(folder) for folder in made] == [0o700] * 3
    assert shared(server.data) + shared(server.files / "new") == []
    assert (mode(server.files / "prepared"), shared(server.files / "prepared")) == (0o755, [])
    assert WARNING not in server.log.read_text()


def test_a_database_in_an_empty_directory_is_private_within_it(start_server, tmp_path):
    (tmp_path / "server-0/data").mkdir(parents=True)
    server = start_server()
    fill(server)
    server.stop()
    assert (mode(server.data), shared(server.data)) == (0o755, [])


def test_a_directory_that_was_shared_stays_so_with_a_warning(server):
    server.stop()
    for path in [server.data, *server.data.rglob("*")]:
        path.chmod(0o750 if path.is_dir() else 0o640)
    server.start()
    fill(server).execute("CREATE USER ann PASSWORD 'secret'")
    assert WARNING in server.log.read_text()
    assert mode(server.data) == 0o750
    assert {mode(path) for path in server.data.rglob("*.parquet")} == {0o640}
    assert mode(server.data / "pergola.json") == 0o600
