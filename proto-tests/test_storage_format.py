"""The files are what docs/storage-format.md says, and damage to them is reported by name."""

import datetime as dt
import random
import re
import shutil
import signal
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path

import psycopg
import pyarrow.parquet as pq
import pytest

from server import BINARY, PROJECT, Connection, Server, run
from stored import StoredGraph, crc32c, graph_directory

Rel = tuple[int, int | str, int]


@pytest.fixture
def server(start_server: Callable[..., Server]) -> Server:
    return start_server("--segment-rows", "16")


@pytest.fixture
def likes(server: Server, db: Connection) -> list[Rel]:
    """Checkpoints a graph that was loaded twice over, added to, updated and deleted from."""
    pick = random.Random(1).randrange
    people = [7 * n for n in range(100)]
    rels: list[Rel] = []
    db.execute("CREATE NODE TABLE Person(age INT64, id INT64 PRIMARY KEY)")
    db.execute("CREATE NODE TABLE City(name STRING PRIMARY KEY)")
    db.execute("CREATE REL TABLE Likes(FROM Person TO Person, FROM Person TO City, since INT64)")
    (server.files / "people.csv").write_text("".join(f"30,{key}\n" for key in people))
    db.execute("COPY Person FROM 'people.csv'")
    for _ in range(2):
        loaded = [(people[pick(90)], people[pick(100)], pick(2000)) for _ in range(200)]
        (server.files / "likes.csv").write_text("".join(f"{a},{b},{n}\n" for a, b, n in loaded))
        db.execute("COPY Likes FROM 'likes.csv' (from='Person', to='Person')")
        rels += loaded
    for key in people[::9]:
        create = "MATCH (p:Person {id: %s}) CREATE (p)-[:Likes {since: 1}]->(:City {name: %s})"
        db.execute(create, (key, f"town {key}"))
        rels.append((key, f"town {key}", 1))
    db.execute("MATCH (p:Person) WHERE p.id % 5 = 0 DETACH DELETE p")
    db.execute("MATCH ()-[l:Likes]->() WHERE l.since > 1500 SET l.since = 1500")
    db.execute("ALTER TABLE Likes RENAME since TO year")
    db.execute("CHECKPOINT")
    gone = {key for key in people if key % 5 == 0}
    return [(a, b, min(n, 1500)) for a, b, n in rels if not {a, b} & gone]


def test_the_csr_files_give_the_edge_list(server: Server, likes: list[Rel]) -> None:
    graph = StoredGraph(server.data)
    found = [(a, b, properties["year"]) for a, b, _, properties in graph.rels("Likes", "forward")]
    assert Counter(found) == Counter(likes)
    assert Counter(graph.edges("Likes")) == Counter(rel[:2] for rel in likes)


def test_the_manuals_example_gives_the_edge_list(server: Server, likes: list[Rel]) -> None:
    manual = (PROJECT / "docs/storage-format.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    defined: dict = {}
    exec(example, defined)
    found = defined["edges"](graph_directory(server.data), "Likes")
    assert Counter(found) == Counter(rel[:2] for rel in likes)


@pytest.mark.usefixtures("likes")
def test_the_manifest_describes_exactly_the_files_there_are(server: Server) -> None:
    graph = StoredGraph(server.data)
    named = {reference["name"]: reference for reference in graph.file_references()}
    assert {path.name for path in (graph.directory / "data").iterdir()} == named.keys()
    for name, reference in named.items():
        contents = (graph.directory / "data" / name).read_bytes()
        assert (len(contents), crc32c(contents)) == (reference["bytes"], reference["crc32c"])
        assert graph.read(reference)
    text = (graph.directory / "manifest.json").read_bytes()
    assert (
        crc32c(text[: text.rindex(graph.manifest["crc32c"].encode())]) == graph.manifest["crc32c"]
    )
    for file in graph.node_files(graph.table("node_tables", name="Person")):
        rows = file["rows"]
        present = int(rows["present"], 16) if "present" in rows else 2 ** rows["count"] - 1
        numbers = [rows["first"] + bit for bit in range(64) if present >> bit & 1]
        assert [row["_row"] for row in graph.read(file["file"])] == numbers


AT = dt.datetime(2024, 2, 29, 1, 2, 3)
TYPES = [
    ("BOOL", "true", "bool", True),
    ("INT8", "-128", "int8", -128),
    ("UINT64", "18446744073709551615", "uint64", 2**64 - 1),
    ("INT128", str(1 - 2**127), "decimal256(39, 0)", 1 - 2**127),
    ("UINT128", str(2**128 - 1), "decimal256(40, 0)", 2**128 - 1),
    ("FLOAT", "1.5", "float", 1.5),
    ("DECIMAL(9, 2)", "-1.25", "decimal128(9, 2)", Decimal("-1.25")),
    ("STRING", "é", "string", "é"),
    ("BLOB", "ab", "binary", b"ab"),
    ("UUID", "00010203-0405-0607-0809-0a0b0c0d0e0f", "fixed_size_binary[16]", bytes(range(16))),
    ("DATE", "2024-02-29", "date32[day]", AT.date()),
    ("TIMESTAMP", str(AT), "timestamp[us]", AT),
    ("TIMESTAMP_NS", str(AT), "timestamp[ns]", AT),
    ("TIMESTAMP_MS", str(AT), "timestamp[ms]", AT),
    ("TIMESTAMP_TZ", f"{AT}+00", "timestamp[us, tz=UTC]", AT.replace(tzinfo=dt.UTC)),
    ("TIMESTAMP_SEC", "1970-01-01 00:01:00", "int64", 60),
    ("INTERVAL", "1 year 2 days 3 seconds", "struct", dict(months=12, days=2, nanoseconds=3e9)),
    ("INT64[2]", "[1,2]", "list", [1, 2]),
    ("MAP(STRING, INT64)", "{a=1}", "list", [{"key": "a", "value": 1}]),
    ("STRUCT(a INT64[])", "{a: [1]}", "struct", {"a": [1]}),
    ("UNION(n INT64, s STRING)", "x", "struct", {"_tag": 1, "n": None, "s": "x"}),
]


def test_pyarrow_reads_every_type(server: Server, db: Connection) -> None:
    columns = ", ".join(f"c{n} {ty}" for n, (ty, *_) in enumerate(TYPES))
    values = ", ".join(f"c{n}: CAST('{text}' AS {ty})" for n, (ty, text, *_) in enumerate(TYPES))
    db.execute(f"CREATE NODE TABLE T({columns}, id SERIAL PRIMARY KEY)")
    db.execute(f"CREATE (:T {{{values}}}), (:T)")
    db.execute("CHECKPOINT")
    (file,) = (graph_directory(server.data) / "data").iterdir()
    table = pq.read_table(file).sort_by([("p0", "ascending")])
    for n, (ty, _, arrow_type, value) in enumerate(TYPES):
        assert str(table[f"p{n}"].type).split("<")[0] == arrow_type, ty
        assert table[f"p{n}"].to_pylist() == [value, None], ty


def flip_byte(path: Path, at: int) -> None:
    contents = bytearray(path.read_bytes())
    contents[at] ^= 0x20
    path.write_bytes(contents)


@pytest.mark.usefixtures("likes")
@pytest.mark.parametrize(
    "damage",
    [lambda p: flip_byte(p, 40), lambda p: p.write_bytes(p.read_bytes()[:-9]), Path.unlink],
)
def test_a_damaged_data_file_fails_only_what_needs_it(server: Server, damage: Callable) -> None:
    server.stop()
    graph = StoredGraph(server.data)
    name = graph.node_files(graph.table("node_tables", name="Person"))[2]["file"]["name"]
    damage(graph.directory / "data" / name)
    server.start()
    db = server.connect()
    with pytest.raises(psycopg.errors.DataCorrupted, match=re.escape(name)):
        db.execute("MATCH (p:Person) RETURN sum(p.age)")
    assert db.execute("MATCH (c:City) RETURN min(c.name)").fetchall() == [("town 0",)]


@pytest.fixture
def log(server: Server, db: Connection) -> Path:
    """The log of a killed server, with the nodes first, second and third."""
    db.execute("CREATE NODE TABLE N(name STRING PRIMARY KEY)")
    for name in ("first", "second", "third"):
        db.execute("CREATE (:N {name: %s})", (name,))
    server.kill()
    (path,) = graph_directory(server.data).glob("wal-*.log")
    return path


def names(server: Server) -> list[str]:
    return [row[0] for row in server.connect().execute("MATCH (n:N) RETURN n.name ORDER BY n.name")]


def test_a_torn_tail_is_cut(server: Server, log: Path) -> None:
    contents = log.read_bytes()
    log.write_bytes(contents[: contents.index(b"third") + 2] + bytes(100))
    server.start()
    server.connect().execute("CREATE (:N {name: 'fourth'})")
    server.restart(signal.SIGKILL)
    assert names(server) == ["first", "fourth", "second"]


@pytest.mark.parametrize("commit", [b"second", b"third"])
def test_a_damaged_commit_stops_the_start(server: Server, log: Path, commit: bytes) -> None:
    at = log.read_bytes().index(commit)
    flip_byte(log, at)
    with pytest.raises(RuntimeError, match=f'XX001.*{log.name}" is damaged'):
        server.start()
    flip_byte(log, at)
    server.start()
    assert names(server) == ["first", "second", "third"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"segment_rows": 16', '"segment_rows": 32', 'manifest.json" is damaged'),
        ('"format_version": 1', '"format_version": 2', 'manifest.json" has format version 2'),
    ],
)
def test_a_changed_manifest_stops_the_start(
    server: Server, log: Path, old: str, new: str, message: str
) -> None:
    manifest = log.with_name("manifest.json")
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(RuntimeError, match=message):
        server.start()


def test_a_second_server_is_kept_out(server: Server) -> None:
    with pytest.raises(RuntimeError, match="another server"):
        Server(server.data.parent)
    assert server.connect().execute("RETURN 1").fetchall() == [(1,)]


def test_a_directory_of_format_1_is_read_whole(start_server: Callable[..., Server]) -> None:
    fixture = PROJECT / "proto-tests/fixtures/format-1"
    old, new = start_server(), start_server()
    made = new.psql("-v", "ON_ERROR_STOP=1", "-f", str(fixture / "statements.cypher"))
    assert made.returncode == 0, made.stderr
    old.stop()
    shutil.rmtree(old.data)
    shutil.copytree(fixture / "data", old.data)
    old.start()

    def contents(server: Server) -> list:
        queries = [
            "CALL show_tables() RETURN name, type, comment",
            "CALL table_info('Everything') RETURN *",
            "MATCH (e:Everything) RETURN e.*",
            "MATCH (p:Person) RETURN p.*",
            "MATCH (a)-[r]->(b) RETURN a.name, label(r), r.since, b.name, b.id",
            "MATCH (b:Person {name: 'p0'})<-[k:Knows]-(a) RETURN a.name, k.since",
            "RETURN currval('tickets'), currval('Everything_id_serial'), twice(4)",
        ]
        return [sorted(server.connect().execute(query), key=repr) for query in queries]

    expected = contents(new)
    assert [len(rows) for rows in expected[2:]] == [3, 16, 33, 13, 1]
    assert contents(old) == expected
    old.restart()
    assert contents(old) == expected


def test_a_directory_of_format_2_is_read_whole(server: Server) -> None:
    server.stop()
    shutil.rmtree(server.data)
    shutil.copytree(PROJECT / "proto-tests/fixtures/format-2/data", server.data)
    server.password = "wisteria"
    plants = [(1, 85, False)] + [(n, 10 * n, True) for n in range(2, 10)]
    # By statements.cypher.
    for_admin = {
        "SHOW GRAPHS": [("annex", "notes"), ("pergola", None)],
        "USE annex MATCH (n) RETURN n.id, n.words": [(1, "saved"), (2, "logged")],
        "MATCH (p:Plant) RETURN p.*": plants,
        "MATCH (a)-[r:Near]->(b:Plant) RETURN a.id, b.id, r.metres": [
            (n, n + 6, n) for n in (1, 2, 3)
        ],
        "MATCH (b:Bed)<-[r:Near]-(a) RETURN a.id, b.name, r.metres": [(1, "north", 20)],
        "SELECT name FROM Bed": [("north",), ("south",)],
        "SELECT metres FROM Spans": [(26,)],
        "SELECT rolname FROM pg_roles": [("ann",), ("gardeners",), ("pergola",)],
    }
    for_ann = {
        "SELECT id FROM Tall": [(1,), (9,)],
        "SELECT id FROM Near_Plant_Bed": [(0,)],
        "SELECT has_table_privilege('Bed', 'insert')": [(True,)],
        "SELECT has_table_privilege('Bed', 'select')": [(False,)],
        "SELECT has_database_privilege('pergola', 'create')": [(True,)],
        "SELECT has_database_privilege('annex', 'connect')": [(False,)],
    }
    # First from the log, and then from the checkpoint that stopping takes.
    for _ in range(2):
        server.start()
        admin, ann = server.connect(), server.connect(user="ann", password="sweet pea")
        for role, answers in [(admin, for_admin), (ann, for_ann)]:
            assert {query: sorted(role.execute(query)) for query in answers} == answers
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            server.connect(user="ann")
        server.stop()
    assert run(BINARY, "check", "--data", server.data).returncode == 0

    # The hidden child stands in the way of no other.
    server.start()
    server.connect().execute("ALTER TABLE Near ADD FROM Bed TO Bed")
