"""`kill -9` at any moment loses no acknowledged commit, and leaves none in part.

Each client commits numbered steps, and its last number alone decides what the graph must hold of
its work. $PERGOLA_KILLS sets the number of rounds.
"""

import os
import random
import resource
import signal
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest

from server import BINARY, HOST, Connection, Server, clean_environment, wait_until
from stored import StoredGraph

ROUNDS = int(os.environ.get("PERGOLA_KILLS", "5"))
# Clients 0 to 7 make small writes.
LOADER, ALTERER = 8, 9
# How many of its last steps a client keeps, which bounds the graph and gives deletions to recover.
EVENTS_KEPT, LOADS_KEPT = 20, 3
LOAD_ROWS = 50

SCHEMA = """
    CREATE NODE TABLE Client(id INT64 PRIMARY KEY, step INT64);
    CREATE NODE TABLE Event(id INT64 PRIMARY KEY, note STRING, c0 INT64 DEFAULT 0);
    CREATE REL TABLE Made(FROM Client TO Event, step INT64);
    UNWIND range(0, 9) AS id CREATE (:Client {id: id, step: 0});
"""


def events(client: int, step: int) -> range:
    first = (step * 10 + client) * LOAD_ROWS
    return range(first, first + (LOAD_ROWS if client == LOADER else 1))


def kept(client: int) -> int:
    return {LOADER: LOADS_KEPT, ALTERER: 0}.get(client, EVENTS_KEPT)


def take_step(db: Connection, files: Path, client: int, step: int) -> None:
    new, old = events(client, step), events(client, step - kept(client))
    if client == ALTERER:
        db.execute(f"ALTER TABLE Event ADD c{step} INT64 DEFAULT {step}")
        db.execute(f"ALTER TABLE Event DROP c{step - 1}")
    elif client == LOADER:
        (files / "events.csv").write_text("".join(f"{key},event {key}\n" for key in new))
        (files / "made.csv").write_text("".join(f"{client},{key},{step}\n" for key in new))
        db.execute("COPY Event(id, note) FROM 'events.csv'")
        db.execute("COPY Made FROM 'made.csv'")
    else:
        db.execute(
            "MATCH (c:Client {id: %s}) CREATE (c)-[:Made {step: %s}]->(:Event {id: %s, note: %s})",
            (client, step, new[0], f"event {new[0]}"),
        )
    delete = "MATCH (e:Event) WHERE e.id >= %s AND e.id < %s DETACH DELETE e"
    db.execute(delete, (old.start, old.stop))
    db.execute("MATCH (c:Client {id: %s}) SET c.step = %s", (client, step))


def work_until_killed(db: Connection, files: Path, client: int, step: int) -> int:
    """Returns the last step that was acknowledged."""
    while True:
        try:
            db.execute("BEGIN")
            take_step(db, files, client, step + 1)
            db.execute("COMMIT")
            step += 1
        except psycopg.errors.SerializationFailure:
            continue
        except psycopg.OperationalError:
            if not db.broken:
                raise
            return step
        if client == ALTERER:
            # It makes every open transaction lose.
            time.sleep(random.uniform(0.1, 0.6))


def checkpoint_until_killed(db: Connection) -> None:
    try:
        while True:
            db.execute("CHECKPOINT")
            time.sleep(random.uniform(0, 0.2))
    except psycopg.OperationalError:
        if not db.broken:
            raise


def kill_while_starting(server: Server, seconds: float) -> None:
    command = [BINARY, "serve", "--listen", f"{HOST}:0", "--data", server.data]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=clean_environment()) as process:
        time.sleep(seconds)
        process.kill()


def check(server: Server, acknowledged: list[int], in_files: bool) -> list[int]:
    """Returns each client's last step, which may be one that it never heard back about."""
    db = server.connect()
    steps = [row[0] for row in db.execute("MATCH (c:Client) RETURN c.step ORDER BY c.id")]
    assert all(step - known in (0, 1) for step, known in zip(steps, acknowledged, strict=True))
    expected = sorted(
        (client, key, step)
        for client, last in enumerate(steps)
        for step in range(max(last - kept(client), 0) + 1, last + 1)
        for key in events(client, step)
    )
    rels = db.execute("MATCH (c:Client)-[m:Made]->(e:Event) RETURN c.id, e.id, m.step")
    assert sorted(rels) == expected
    columns = db.execute("CALL table_info('Event') RETURN name").fetchall()
    assert columns == [("id",), ("note",), (f"c{steps[ALTERER]}",)]
    nodes = db.execute(f"MATCH (e:Event) RETURN e.id, e.note, e.c{steps[ALTERER]}")
    assert sorted(nodes) == sorted((key, f"event {key}", steps[ALTERER]) for _, key, _ in expected)
    if in_files:
        db.execute("CHECKPOINT")
        assert sorted(StoredGraph(server.data).edges("Made")) == [rel[:2] for rel in expected]
    db.close()
    return steps


@pytest.mark.timeout(180 + 10 * ROUNDS)
def test_every_acknowledged_commit_survives(start_server: Callable[..., Server]) -> None:
    server = start_server("--segment-rows", "64")
    server.connect().execute(SCHEMA)
    steps, round_number = [0] * 10, 0
    # However slow the machine, it goes on until every kind of work has been done.
    while round_number < ROUNDS or not all(steps):
        with ThreadPoolExecutor(len(steps) + 1) as pool:
            try:
                clients = [
                    pool.submit(work_until_killed, server.connect(), server.files, client, step)
                    for client, step in enumerate(steps)
                ]
                checkpoints = pool.submit(checkpoint_until_killed, server.connect())
                time.sleep(random.uniform(0.1, 1))
            finally:
                server.kill()
        checkpoints.result()
        if round_number % 2:
            kill_while_starting(server, random.uniform(0, 0.05))
        server.start()
        steps = check(server, [client.result() for client in clients], round_number % 3 != 1)
        round_number += 1
    print(f"{round_number} kills; steps committed by each client: {steps}")


def test_a_full_disk_fails_writes_and_keeps_the_rest(server: Server, db: Connection) -> None:
    def limit_file_size(size: int) -> None:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def create(key: int) -> None:
        db.execute("CREATE (:N {id: %s, noise: %s})", (key, random.randbytes(40_000)))

    def keys(db: Connection) -> list[int]:
        return [row[0] for row in db.execute("MATCH (n:N) RETURN n.id ORDER BY n.id")]

    db.execute("CREATE NODE TABLE N(id INT64 PRIMARY KEY, noise BLOB)")
    create(1)
    create(2)
    limit_file_size(30_000)
    for write in (lambda: create(3), lambda: db.execute("CHECKPOINT"), lambda: create(4)):
        with pytest.raises(psycopg.errors.DiskFull, match="could not write"):
            write()
    assert keys(db) == [1, 2]
    limit_file_size(resource.RLIM_INFINITY)
    create(5)
    server.restart(signal.SIGKILL)
    assert keys(server.connect()) == [1, 2, 5]


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_dropped_table_frees_its_files_once_the_disk_has_room(
    server: Server, db: Connection, is_killed: bool
) -> None:
    db.execute("CREATE NODE TABLE Old AS UNWIND range(1, 20000) AS n RETURN n")
    (folder,) = server.data.glob("graphs/*/data")
    old_files = set(folder.iterdir())
    db.execute("CREATE NODE TABLE N(id INT64 PRIMARY KEY, noise BLOB)")
    db.execute("CREATE (:N {id: 1, noise: %s})", [random.randbytes(400_000)])
    db.execute("CHECKPOINT")
    # The log has room for these two, but their checkpoint cannot rewrite the wide row.
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (200_000, resource.RLIM_INFINITY))
    db.execute("CREATE (:N {id: 2}); DROP TABLE Old")
    wait_until(lambda: "a checkpoint failed" in server.log.read_text())
    assert old_files and old_files <= set(folder.iterdir())
    if is_killed:
        server.restart(signal.SIGKILL)
    else:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_until(lambda: old_files.isdisjoint(folder.iterdir()))
    assert server.connect().execute("MATCH (n) RETURN count(*)").fetchall() == [(2,)]
