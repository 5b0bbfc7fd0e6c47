"""COPY through real clients, files that other programs wrote, and moving in from Kùzu."""

import contextlib
import decimal
import io
import uuid

import kuzu
import psycopg
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from server import wait_until

PEOPLE = "CREATE NODE TABLE P (id INT64 PRIMARY KEY, name STRING, score DOUBLE, tags STRING[])"
ROWS = [(1, 'tab\t"quote"\nline\\', 0.1, ["a,b", None]), (2, "", None, []), (3, None, -1e300, None)]


def people(db):
    return db.execute("MATCH (p:P) RETURN p.* ORDER BY p.id").fetchall()


@pytest.mark.parametrize("options", ["", "(FORMAT binary)"])
def test_a_drivers_rows_go_in_and_come_out(db, options):
    db.execute(PEOPLE)
    types = ["int8", "text", "float8", "text[]"]
    cursor = db.cursor()
    with cursor.copy(f"COPY P FROM STDIN {options}") as copy:
        copy.set_types(types)
        for row in ROWS:
            copy.write_row(row)
    assert cursor.rowcount == 3
    assert people(db) == ROWS
    with cursor.copy(f"COPY P TO STDOUT {options}") as copy:
        copy.set_types(types)
        assert list(copy.rows()) == ROWS


def test_a_copy_that_the_client_gives_up_loads_nothing(db):
    db.execute(PEOPLE)
    with contextlib.suppress(KeyError), db.cursor().copy("COPY P (id) FROM STDIN") as copy:
        copy.write("1\n\\.\n")
        raise KeyError
    with (
        pytest.raises(psycopg.errors.InvalidTextRepresentation, match="STDIN, line 2"),
        db.cursor().copy("COPY P (id) FROM STDIN") as copy,
    ):
        copy.write("1\nx\n")
    assert people(db) == []


def test_psql_copies_a_spreadsheets_file(server, db):
    db.execute(PEOPLE)
    text = "sep=;\r\nName;ID;Tags;Score\r\nZoë;1;[a];1.234,5\r\n;;;\r\n"
    (server.files / "p.csv").write_bytes(text.encode("cp1252"))
    done = server.psql("-c", r"\copy P FROM 'p.csv' csv")
    assert (done.stdout, done.returncode) == ("COPY 1\n", 0), done.stderr
    assert "decimal commas" in done.stderr
    assert people(db) == [(1, "Zoë", 1234.5, ["a"])]


def test_psql_scripts_hold_their_data(server):
    script = f"{PEOPLE};\nCOPY P (id, name) FROM STDIN;\n1\t\\N\n2\ta,b\n\\.\n"
    script += "COPY (MATCH (p:P) RETURN p.id AS id, p.name ORDER BY id) TO STDOUT CSV HEADER;\n"
    assert server.psql("--quiet", script=script).stdout == 'id,p.name\n1,\n2,"a,b"\n'


def test_pyarrows_files_load_and_ours_open(server, db):
    table = pa.table(
        {
            "price": pa.array([decimal.Decimal("1.25"), None], pa.decimal128(5, 2)),
            "id": pa.array([1, 2], pa.int32()),
            "kind": pa.array(["x", "x"]).dictionary_encode(),
            "at": pa.array([0, None], pa.timestamp("ms")),
            "counts": pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int64())),
            "token": pa.array([uuid.UUID(int=7).bytes, None], pa.uuid()),
        }
    )
    pq.write_table(table, server.files / "t.parquet", row_group_size=1)
    pyarrow.feather.write_feather(table, server.files / "t.feather")
    columns = "id INT64 PRIMARY KEY, kind STRING, price DECIMAL(5, 2), at TIMESTAMP"
    for ending in ["parquet", "feather"]:
        db.execute(f"CREATE NODE TABLE {ending} ({columns}, counts MAP(STRING, INT64), token UUID)")
        db.execute(f"COPY {ending} FROM 't.{ending}'")
        with db.cursor().copy(f"COPY {ending} TO STDOUT (FORMAT parquet)") as copy:
            written = pq.read_table(io.BytesIO(b"".join(copy)))
        assert written.to_pylist() == table.to_pylist()


def test_a_slow_copy_reports_progress_and_can_be_cancelled(server, db):
    db.execute("CREATE NODE TABLE N (id INT64 PRIMARY KEY)")
    notices = []

    def cancel_at_first_report(notice):
        notices.append(notice.message_primary)
        progress = "SELECT command, tuples_processed > 0 FROM pg_stat_progress_copy"
        try:
            notices.append(server.connect().execute(progress).fetchall())
        finally:
            db.cancel()

    db.add_notice_handler(cancel_at_first_report)
    endless = "UNWIND range(0, 99999) AS a UNWIND range(0, 99999) AS b RETURN a * 100000 + b"
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.execute(f"COPY N FROM ({endless})")
    assert "rows/s" in notices[0]
    assert notices[1] == [("COPY FROM", True)]
    wait_until(lambda: not db.execute("SELECT * FROM pg_stat_progress_copy").fetchall())
    assert db.execute("MATCH (n:N) RETURN count(*)").fetchall() == [(0,)]


KUZU_GRAPH = """
    CREATE SEQUENCE ticket START 5 INCREMENT 2;
    CREATE MACRO plus(a, b := 3) AS a + b;
    CREATE NODE TABLE P (id SERIAL PRIMARY KEY, name STRING, scores INT64[], pair FLOAT[2],
        home STRUCT(city STRING, zips INT16[]), counts MAP(STRING, INT64), wait INTERVAL,
        either UNION(n INT64, s STRING), big INT128, raw BLOB, token UUID, at TIMESTAMP, day DATE);
    CREATE NODE TABLE `big city` (name STRING PRIMARY KEY);
    CREATE REL TABLE R (FROM P TO P, FROM P TO `big city`, w DOUBLE, MANY_MANY);
    CREATE REL TABLE Plain (FROM P TO P);
    CREATE (:P {name: 'gone'});
    CREATE (:P {name: 'a, "b"', scores: [1, NULL], pair: [1.5, 2.0], big: 12,
        home: {city: 'Oslo', zips: [1, 2]}, counts: map(['k'], [1]), raw: blob('\\\\xAAb'),
        wait: interval('1 month 3 days 2 hours'), either: CAST('x' AS UNION(n INT64, s STRING)),
        token: uuid('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'), day: date('2020-02-29'),
        at: timestamp('2020-01-01 10:00:00.123')});
    CREATE (:P {either: CAST('7' AS UNION(n INT64, s STRING))}), (:`big city` {name: 'name'});
    MATCH (p:P {id: 0}) DELETE p;
    MATCH (a:P), (b:P) WHERE a.id < b.id CREATE (a)-[:R {w: 0.25}]->(b), (b)-[:Plain]->(a);
    MATCH (a:P), (c:`big city`) CREATE (a)-[:R]->(c);
    RETURN nextval('ticket');
"""
P_COLUMNS = "id name scores pair home counts wait either big raw token at day"
P_AS_TEXT = ", ".join(f"CAST(p.{column} AS STRING)" for column in P_COLUMNS.split())
QUESTIONS = [
    "CREATE (p:P {name: 'new'}) RETURN p.id, nextval('ticket'), plus(1)",
    f"MATCH (p:P) RETURN {P_AS_TEXT} ORDER BY p.id",
    "MATCH (a)-[r]->(b) RETURN a.id, label(r) AS x, r.w, label(b) AS y ORDER BY a.id, x, y",
]


@pytest.mark.parametrize(
    "options", ["", "(format='csv')", "(format='csv', header=true, delim='|')"]
)
def test_kuzus_export_gives_the_same_answers(server, db, tmp_path, options):
    with kuzu.Database(tmp_path / "kuzu", buffer_pool_size=256 << 20) as database:
        peer = kuzu.Connection(database)
        for statement in KUZU_GRAPH.split(";")[:-1]:
            peer.execute(statement)
        peer.execute(f"EXPORT DATABASE '{server.files / 'moved'}' {options}")
        answers = [[tuple(row) for row in peer.execute(q).get_all()] for q in QUESTIONS]
    db.execute("IMPORT DATABASE 'moved'")
    assert [db.execute(question).fetchall() for question in QUESTIONS] == answers


def test_an_import_that_fails_leaves_nothing(server, db):
    db.execute(f"{PEOPLE}; CREATE (:P {{id: 1}}); EXPORT DATABASE 'out' (format='csv')")
    db.execute("DROP TABLE P")
    (server.files / "out" / "P.csv").write_text("x,,,\n")
    with pytest.raises(psycopg.DataError, match=r"copy\.cypher, line 1: out/P\.csv, line 1"):
        db.execute("IMPORT DATABASE 'out'")
    assert db.execute("CALL show_tables() RETURN name").fetchall() == []
