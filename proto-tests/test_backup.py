"""BACKUP TO and `pergola check`."""

import json
import random
import shutil
import stat
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from psycopg import errors

from server import BINARY, PROJECT, Connection, Server, run, wait_until
from stored import StoredGraph, crc32c, graph_directory

Start = Callable[..., Server]
WRITERS, ACCOUNTS = 8, 64


@pytest.fixture
def server(start_server: Start) -> Server:
    return start_server("--segment-rows", "16")


def check(data: Path) -> subprocess.CompletedProcess[str]:
    """Also makes sure that checking changes nothing."""

    def contents() -> dict:
        paths = [data, *data.rglob("*")] if data.exists() else []
        return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in paths}

    before = contents()
    checked = run(BINARY, "check", "--data", data)
    assert contents() == before
    return checked


def assert_sound(data: Path) -> str:
    checked = check(data)
    assert (checked.returncode, checked.stderr) == (0, ""), checked.stdout
    return checked.stdout


def restore(start_server: Start, backup: Path) -> Server:
    restored = start_server()
    restored.stop()
    restored.data = backup
    restored.start()
    return restored


def column(db: Connection, query: str) -> list:
    return [row[0] for row in db.execute(query)]


def test_a_backup_under_eight_writers_is_whole(start_server: Start, server: Server) -> None:
    db = server.connect()
    db.execute(f"""
        CREATE NODE TABLE Account(id INT64 PRIMARY KEY, balance INT64);
        CREATE NODE TABLE Receipt(id INT64 PRIMARY KEY);
        CREATE REL TABLE Paid(FROM Account TO Account, receipt INT64, amount INT64);
        UNWIND range(0, {ACCOUNTS - 1}) AS id CREATE (:Account {{id: id, balance: 0}})""")
    db.execute("CREATE GRAPH mirror")
    db.execute("USE mirror CREATE NODE TABLE Receipt(id INT64 PRIMARY KEY)")
    acknowledged: list[int] = []
    stop = threading.Event()

    def write(writer: int) -> None:
        own, pick = server.connect(), random.Random(writer)
        for receipt in range(writer, 10**9, WRITERS):
            payer, payee = pick.sample(range(ACCOUNTS), 2)
            values = {"a": payer, "b": payee, "n": pick.randrange(100), "r": receipt}
            try:
                with own.transaction():
                    own.execute("CREATE (:Receipt {id: %(r)s})", values)
                    own.execute(
                        """MATCH (a:Account {id: %(a)s}), (b:Account {id: %(b)s})
                        SET a.balance = a.balance - %(n)s, b.balance = b.balance + %(n)s
                        CREATE (a)-[:Paid {receipt: %(r)s, amount: %(n)s}]->(b)""",
                        values,
                    )
            except errors.SerializationFailure:
                continue
            acknowledged.append(receipt)
            own.execute("USE mirror CREATE (:Receipt {id: %(r)s})", values)
            if stop.is_set():
                return

    def checkpoint() -> None:
        own = server.connect()
        while not stop.wait(0.1):
            own.execute("CHECKPOINT")

    promised: list[set[int]] = []
    with ThreadPoolExecutor(WRITERS + 1) as pool:
        work = [pool.submit(checkpoint), *(pool.submit(write, n) for n in range(WRITERS))]
        try:
            for number in range(3):
                enough = len(acknowledged) + 60
                wait_until(lambda n=enough: len(acknowledged) >= n or any(w.done() for w in work))
                promised.append(set(acknowledged))
                assert db.execute(f"BACKUP TO 'backups/{number}'").statusmessage == "BACKUP"
        finally:
            stop.set()
        for done in work:
            done.result()

    for number, receipts_before in enumerate(promised):
        backup = server.files / f"backups/{number}"
        report = assert_sound(backup)
        copy = restore(start_server, backup).connect()
        receipts = column(copy, "MATCH (r:Receipt) RETURN r.id")
        assert receipts_before <= set(receipts)
        assert f"pergola: {ACCOUNTS + len(receipts)} nodes, {len(receipts)} rels" in report
        balances = dict.fromkeys(range(ACCOUNTS), 0)
        paid = copy.execute("MATCH (a)-[p:Paid]->(b) RETURN a.id, b.id, p.amount, p.receipt")
        payments = paid.fetchall()
        for payer, payee, amount, _ in payments:
            balances[payer] -= amount
            balances[payee] += amount
        assert dict(copy.execute("MATCH (a:Account) RETURN a.id, a.balance").fetchall()) == balances
        assert sorted(payment[3] for payment in payments) == sorted(receipts)
        # At any one moment each writer is at most one receipt ahead of the mirror.
        mirrored = set(column(copy, "USE mirror MATCH (r:Receipt) RETURN r.id"))
        ahead = [receipt % WRITERS for receipt in set(receipts) - mirrored]
        assert mirrored <= set(receipts) and len(ahead) == len(set(ahead))
    server.kill()
    assert_sound(server.data)


def test_a_backup_has_every_graph_type_role_and_sequence(start_server: Start, server: Server):
    db = server.connect()
    for statement in [
        "CREATE GRAPH TYPE shop AS {(Item(id) {id INT})}",
        "CREATE GRAPH north TYPED shop",
        "USE north CREATE (:Item {id: 1})",
        "CREATE NODE TABLE Open(id SERIAL PRIMARY KEY); CREATE (:Open), (:Open)",
        "CREATE NODE TABLE Secret(id INT64 PRIMARY KEY)",
        "CREATE USER ana",
        "GRANT CONNECT ON GRAPH pergola TO ana",
        "GRANT SELECT ON Open TO ana",
    ]:
        db.execute(statement)
    with db.transaction():
        db.execute("CREATE (:Secret {id: 1})")
        db.execute("BACKUP TO 'backup'")
    backup = server.files / "backup"
    assert stat.S_IMODE(backup.stat().st_mode) == 0o700
    assert "graph north: 1 nodes" in assert_sound(backup)

    restored = restore(start_server, backup)
    copy, ana = restored.connect(), restored.connect(user="ana")
    assert column(copy, "USE north MATCH (i:Item) RETURN i.id") == [1]
    copy.execute("CREATE GRAPH south TYPED shop")
    assert column(copy, "CREATE (o:Open) RETURN o.id") == [2]
    assert column(copy, "MATCH (s:Secret) RETURN s.id") == []
    assert column(ana, "MATCH (o:Open) RETURN count(*)") == [3]
    for refused in ["MATCH (s:Secret) RETURN s.id", "BACKUP TO 'stolen'"]:
        with pytest.raises(errors.InsufficientPrivilege):
            ana.execute(refused)
    assert not (restored.files / "stolen").exists()


def test_where_a_backup_may_go(server: Server, garden: Connection, tmp_path: Path) -> None:
    (server.files / "full").mkdir()
    (server.files / "full/letter").write_text("keep me")
    (server.files / "empty").mkdir()
    (server.files / "door").symlink_to(tmp_path)
    outside = ["../out", "door/out", str(tmp_path / "out"), str(server.data / "out")]
    refusals = [("full", "58P02"), (".", "58P02"), ("full/letter", "42809")]
    for path, state in refusals + [(path, "42501") for path in outside]:
        with pytest.raises(psycopg.Error) as refusal:
            garden.execute(f"BACKUP TO '{path}'")
        assert refusal.value.sqlstate == state, path
    assert not list(tmp_path.rglob("out")) and not list(tmp_path.rglob("backup.unfinished"))
    assert (server.files / "full/letter").read_text() == "keep me"

    server.flags.append("--read-only")
    server.restart()
    server.connect().execute("BACKUP TO 'empty'")
    with pytest.raises(errors.DuplicateFile):
        server.connect().execute("BACKUP TO 'empty'")
    assert_sound(server.files / "empty")


@pytest.fixture
def slow(server: Server, db: Connection) -> Callable[[], bool]:
    """Makes a graph of a thousand files, and tells whether a backup is in the midst of them."""
    db.execute("CREATE GRAPH big")
    db.execute("USE big CREATE NODE TABLE N(id INT64 PRIMARY KEY)")
    db.execute("USE big UNWIND range(1, 16000) AS id CREATE (:N {id: id})")
    return lambda: any(server.files.glob("backup/graphs/1/data/*"))


def assert_does_not_open(start_server: Start, backup: Path) -> None:
    assert "was not finished" in check(backup).stderr
    with pytest.raises(RuntimeError, match="was not finished"):
        restore(start_server, backup)


@pytest.mark.parametrize("how", ["cancel", "kill"])
def test_a_backup_that_is_cut_short_does_not_open(
    start_server: Start, server: Server, db: Connection, slow: Callable, how: str
) -> None:
    backup = server.files / "backup"
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(db.execute, "BACKUP TO 'backup'")
        wait_until(slow)
        (db.cancel if how == "cancel" else server.kill)()
        with pytest.raises(errors.QueryCanceled if how == "cancel" else psycopg.OperationalError):
            running.result()
    assert_does_not_open(start_server, backup)
    if how == "cancel":
        assert [path.name for path in backup.iterdir()] == ["backup.unfinished"]
        db.execute("BACKUP TO 'backup'")
        assert "graph big: 16000 nodes" in assert_sound(backup)


def test_a_graph_dropped_meanwhile_is_in_the_backup(server: Server, db: Connection, slow) -> None:
    other, files = server.connect(), graph_directory(server.data, "big")
    with ThreadPoolExecutor(1) as pool:
        db.execute("USE big CHECKPOINT")
        running = pool.submit(db.execute, "BACKUP TO 'backup'")
        wait_until(slow)
        other.execute("DROP GRAPH big")
        running.result()
    assert "graph big: 16000 nodes" in assert_sound(server.files / "backup")
    assert not files.exists()


@pytest.fixture
def fixture_copy(tmp_path: Path) -> Path:
    """A data directory of format 1, from a server that was killed."""
    return shutil.copytree(PROJECT / "proto-tests/fixtures/format-1/data", tmp_path / "format-1")


def test_format_1_passes_and_so_does_its_backup(start_server: Start, fixture_copy: Path) -> None:
    counts = "graph pergola: 19 nodes, 33 rels"
    assert counts in assert_sound(fixture_copy)
    server = restore(start_server, fixture_copy)
    server.connect().execute("BACKUP TO 'backup'")
    assert counts in assert_sound(server.files / "backup")


def flip(path: Path) -> None:
    contents = bytearray(path.read_bytes())
    contents[len(contents.rstrip(b"\0")) // 2] ^= 1
    path.write_bytes(contents)


def shorten(path: Path) -> None:
    path.write_bytes(path.read_bytes()[:20])


@pytest.mark.parametrize("damage", [flip, shorten, Path.unlink])
@pytest.mark.parametrize(
    "pattern",
    ["pergola.json", "manifest.json", "wal-*", "t1-nodes-*", "t2-*-offsets-*", "t2-*-rels-*"],
)
def test_check_names_each_damaged_file(fixture_copy: Path, pattern: str, damage: Callable) -> None:
    paths = list(fixture_copy.rglob(pattern))
    for path in paths:
        damage(path)
    checked = check(fixture_copy)
    assert checked.returncode == 1 and "XX001" in checked.stderr
    assert paths and all(path.name in checked.stdout + checked.stderr for path in paths)


def swap_keys(manifest: dict) -> None:
    manifest["catalog"]["node_tables"][0]["key"] = 1


def lose_a_backward_run(manifest: dict) -> None:
    manifest["rels"][0]["backward"].pop()


def lose_nodes(manifest: dict) -> None:
    manifest["nodes"][0]["files"].pop()


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (swap_keys, "a key does not lead to its node"),
        (lose_a_backward_run, "its forward and backward lists disagree"),
        (lose_nodes, "a rel has a node that does not exist"),
    ],
)
def test_check_finds_what_checksums_cannot(
    server: Server, db: Connection, change: Callable, finding: str
) -> None:
    db.execute("""
        CREATE NODE TABLE N(id INT64 PRIMARY KEY, parity INT64); CREATE REL TABLE R(FROM N TO N);
        UNWIND range(0, 39) AS id CREATE (n:N {id: id, parity: id % 2})-[:R]->(n)""")
    server.stop()
    graph = StoredGraph(server.data)
    change(graph.manifest)
    covered = json.dumps(graph.manifest | {"crc32c": ""}, indent=2).removesuffix('"\n}')
    (graph.directory / "manifest.json").write_text(f'{covered}{crc32c(covered.encode())}"\n}}\n')
    checked = check(server.data)
    assert checked.returncode == 1 and finding in checked.stdout


def test_check_refuses_what_it_cannot_judge(server: Server, tmp_path: Path) -> None:
    cases = [(server.data, "a server is using it"), (tmp_path / "absent", "does not exist")]
    for data, reason in [*cases, (server.files, "is not a Pergola data directory")]:
        checked = check(data)
        assert checked.returncode == 1 and reason in checked.stderr


def test_a_graph_whose_files_are_gone_does_not_start_empty(server: Server, garden) -> None:
    server.kill()
    graph = graph_directory(server.data)
    for path in [graph / "manifest.json", *graph.glob("wal-*")]:
        path.unlink()
    with pytest.raises(RuntimeError, match='manifest.json" is damaged: it is missing'):
        server.start()
