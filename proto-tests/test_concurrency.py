"""Many clients that write the same rows at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from server import Connection, Server

CLIENTS = 16


def together(server: Server, work: Callable[[int, Connection], object]) -> None:
    """Runs `work` on all the clients at once, and raises the first error that any of them got."""
    connections = [server.connect() for _ in range(CLIENTS)]
    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(work, range(CLIENTS), connections))


@pytest.fixture
def counters(db: Connection) -> Connection:
    db.execute("CREATE NODE TABLE Counter(id INT64 PRIMARY KEY, n INT64)")
    return db


def test_merges_of_the_same_keys_never_fail(server: Server, counters: Connection) -> None:
    merge = "MERGE (c:Counter {id: %s}) ON CREATE SET c.n = 1 ON MATCH SET c.n = c.n + 1"

    def work(client: int, db: Connection) -> None:
        # Half bind the key, and half write it into the text and so use the simple protocol.
        cursor = psycopg.ClientCursor(db) if client % 2 else db.cursor()
        for key in range(100):
            cursor.execute(merge, [key])

    together(server, work)
    server.kill()
    server.start()
    totals = server.connect().execute("MATCH (c:Counter) RETURN count(*), min(c.n), max(c.n)")
    assert totals.fetchall() == [(100, CLIENTS, CLIENTS)]


def test_no_client_sees_a_row_of_an_attempt_that_lost(server: Server, counters: Connection) -> None:
    counters.execute("CREATE (:Counter {id: 0, n: 0})")
    seen: list[int] = []

    def work(_: int, db: Connection) -> None:
        for _ in range(10):
            rows = db.execute("MATCH (c:Counter {id: %s}) SET c.n = c.n + 1 RETURN c.n", [0])
            seen.extend(n for (n,) in rows)

    together(server, work)
    assert sorted(seen) == list(range(1, CLIENTS * 10 + 1))


def test_a_batch_up_to_sync_is_retried_whole(server: Server, counters: Connection) -> None:
    counters.execute("UNWIND range(0, 2) AS i CREATE (:Counter {id: i, n: 0})")

    def work(_: int, db: Connection) -> None:
        for _ in range(5):
            add = "MATCH (c:Counter {id: %s}) SET c.n = c.n + 1"
            db.cursor().executemany(add, [[0], [1], [2]])

    together(server, work)
    values = counters.execute("MATCH (c:Counter) RETURN c.n").fetchall()
    assert values == [(CLIENTS * 5,)] * 3


@pytest.mark.parametrize(
    ("ending", "meanwhile", "outcome"),
    [
        ("", "SET c.n = 10", (None, [(11,)])),
        ("", "DELETE c", (b"40001", [])),
        ("RETURN c.n", "SET c.n = 10", (b"40001", [(10,)])),
    ],
)
def test_a_loser_at_sync_is_retried_only_if_its_answer_stands(
    server: Server, counters: Connection, ending: str, meanwhile: str, outcome: object
) -> None:
    counters.execute("CREATE (:Counter {id: 0, n: 0})")
    # Through libpq itself, because psycopg's pipelines do not expect an error from a Sync.
    libpq = server.connect().pgconn
    libpq.enter_pipeline_mode()
    libpq.send_query_params(f"MATCH (c:Counter) SET c.n = c.n + 1 {ending}".encode(), None)
    libpq.send_flush_request()
    libpq.flush()
    answer = libpq.get_result()
    assert answer and answer.command_status == b"UPDATE 1"
    assert libpq.get_result() is None

    counters.execute(f"MATCH (c:Counter) {meanwhile}")
    libpq.pipeline_sync()
    synced = libpq.get_result()
    assert synced
    state = synced.error_field(psycopg.pq.DiagnosticField.SQLSTATE)
    assert (state, counters.execute("MATCH (c:Counter) RETURN c.n").fetchall()) == outcome


def test_a_slow_statement_wins_against_quick_ones(server: Server, counters: Connection) -> None:
    counters.execute("CREATE (:Counter {id: 0, n: 0})")
    quick: list[int] = []
    finished: list[bool] = []

    def work(client: int, db: Connection) -> None:
        if client == 0:
            try:
                db.execute(
                    "UNWIND range(1, 50000) AS i WITH count(DISTINCT i) AS many "
                    "MATCH (c:Counter {id: 0}) SET c.n = c.n + many"
                )
            finally:
                finished.append(True)
        while client < 4 and not finished:
            quick.append(db.execute("MATCH (c:Counter {id: 0}) SET c.n = c.n + 1").rowcount)

    together(server, work)
    assert counters.execute("MATCH (c:Counter) RETURN c.n").fetchall() == [(50000 + sum(quick),)]


def test_tables_are_created_side_by_side(server: Server, db: Connection) -> None:
    def work(client: int, own: Connection) -> None:
        own.execute("CREATE NODE TABLE IF NOT EXISTS Shared(id SERIAL PRIMARY KEY)")
        own.execute(f"CREATE NODE TABLE Own{client}(id INT64 PRIMARY KEY)")
        own.execute("CREATE (:Shared)")

    together(server, work)
    assert db.execute("CALL show_tables() RETURN count(*)").fetchall() == [(CLIENTS + 1,)]
    assert db.execute("MATCH (s:Shared) RETURN count(DISTINCT s.id)").fetchall() == [(CLIENTS,)]


def test_sql_writes_are_retried_too(server: Server, counters: Connection) -> None:
    upsert = "INSERT INTO counter VALUES (%s, 1) ON CONFLICT (id) DO UPDATE SET n = counter.n + 1"
    together(server, lambda _, db: [db.execute(upsert, [key]) for key in range(3)])
    assert counters.execute("SELECT n FROM counter").fetchall() == [(CLIENTS,)] * 3
