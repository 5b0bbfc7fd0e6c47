"""Several graphs in one server, each a database to its clients."""

import re
import signal
from pathlib import Path

import psycopg
import pytest

from server import PROJECT, Connection, Server, wait_until


@pytest.fixture
def two_graphs(server: Server, db: Connection) -> Server:
    db.execute("CREATE GRAPH TYPE notes { (Note(id) {id INT, text STRING}) }")
    for name in ("work", "home"):
        db.execute(f"CREATE GRAPH {name} TYPED notes")
        with server.connect(dbname=name) as own:
            own.execute("CREATE (:Note {id: 1, text: %s})", [name])
    return server


def graph_directories(server: Server) -> set[Path]:
    return set((server.data / "graphs").iterdir())


def test_graphs_of_one_type_keep_their_own_data(two_graphs: Server) -> None:
    two_graphs.restart(signal.SIGKILL)
    read = "MATCH (n:Note) RETURN n.text;"
    shown = two_graphs.psql("-Atq", script=f"\\c work\n{read}\n\\c home\n{read}\n")
    assert (shown.stdout, shown.stderr) == ("work\nhome\n", "")


def test_an_unknown_graph_is_refused_at_connect(server: Server) -> None:
    with pytest.raises(psycopg.OperationalError, match='graph "nowhere" does not exist'):
        server.connect(dbname="nowhere")


def test_dropping_a_graph_frees_its_files(two_graphs: Server, db: Connection) -> None:
    before = graph_directories(two_graphs)
    with two_graphs.connect(dbname="work"), pytest.raises(psycopg.errors.ObjectInUse):
        db.execute("DROP GRAPH work")
    db.execute("DROP DATABASE work")
    assert len(before - graph_directories(two_graphs)) == 1
    assert db.execute("USE home MATCH (n:Note) RETURN n.text").fetchall() == [("home",)]


def test_a_dropped_graph_stays_for_its_readers(server: Server, db: Connection) -> None:
    before = graph_directories(server)
    db.execute("CREATE GRAPH g; USE g CREATE NODE TABLE N AS UNWIND range(1, 99999) AS n RETURN n")
    # Nothing is in the cache after a restart.
    server.restart()
    reader, writer = server.connect(), server.connect()
    reader.execute("USE g DECLARE c CURSOR WITH HOLD FOR MATCH (x:N) RETURN sum(x.n)")
    reader.execute("USE g SELECT 1 FROM N LIMIT 0")
    writer.execute("BEGIN; USE g CREATE (:N {n: 0})")
    server.connect().execute("DROP GRAPH g")
    with pytest.raises(psycopg.errors.InvalidCatalogName, match="has been dropped"):
        writer.execute("COMMIT")
    assert writer.execute("RETURN 1").fetchall() == [(1,)]
    assert reader.execute("FETCH c").fetchall() == [(sum(range(100_000)),)]
    reader.execute("CLOSE c")
    wait_until(lambda: graph_directories(server) == before)


def test_a_graph_that_was_never_committed_leaves_no_files(server: Server, db: Connection) -> None:
    before = graph_directories(server)
    db.execute("BEGIN; CREATE GRAPH g; ROLLBACK")
    assert graph_directories(server) == before
    db.execute("BEGIN; CREATE GRAPH g")
    assert graph_directories(server) > before
    server.restart(signal.SIGKILL)
    assert graph_directories(server) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"work"', '"worm"', "pergola.json is damaged: its checksum"),
        ('"format_version": 1', '"format_version": 2', "pergola.json has format version 2"),
        ('"format_version": 1', '"format_version": 3', "pergola.json has format version 3"),
    ],
)
def test_a_bad_listing_is_refused(two_graphs: Server, old: str, new: str, message: str) -> None:
    two_graphs.stop()
    listing = two_graphs.data / "pergola.json"
    listing.write_text(listing.read_text().replace(old, new))
    with pytest.raises(RuntimeError, match=message):
        two_graphs.start()


def test_a_lost_listing_costs_no_graph(two_graphs: Server) -> None:
    two_graphs.stop()
    before = graph_directories(two_graphs)
    (two_graphs.data / "pergola.json").unlink()
    with pytest.raises(RuntimeError, match="holds graphs, but"):
        two_graphs.start()
    assert graph_directories(two_graphs) == before


def test_the_manual_gives_one_schema_in_both_ddls(server: Server, db: Connection) -> None:
    page = (PROJECT / "docs/graph-types.md").read_text()
    script = "".join(re.findall(r"```cypher\n(.*?)```", page, re.DOTALL))
    shown = server.psql("-Atq", "--set=ON_ERROR_STOP=1", script=script)
    assert (shown.returncode, shown.stdout) == (0, "Ada|Book|0\n"), shown.stderr

    def definitions(graph: str) -> list[object]:
        db.execute(f"USE {graph}")
        tables = db.execute("CALL show_tables() RETURN name ORDER BY name").fetchall()
        return [db.execute(f"SHOW CREATE TABLE {name}").fetchone() for (name,) in tables]

    assert len(definitions("annex")) == 4
    assert definitions("library") == definitions("annex")


def test_graphs_are_listed_as_databases(two_graphs: Server) -> None:
    listed = two_graphs.psql("-At", "--command=\\l")
    names = [line.split("|")[0] for line in listed.stdout.splitlines()]
    assert names == ["home", "pergola", "work"], listed.stderr
    current = two_graphs.connect(dbname="work").execute("SELECT current_database()")
    assert current.fetchall() == [("work",)]
