"""The memory limit, and stopping statements. How soon they stop is for the benchmarks to say."""

import threading
from collections.abc import Callable

import psycopg
import pytest

from server import Connection, Server, wait_until

ROWS = 40_000
# Distinct for each number below ROWS, in another order, and 16 MB in all.
TEXT = f"concat(repeat('0', 395), lpad(CAST(n * 7919 % {ROWS} AS TEXT), 5, '0'))"
NUMBERS = f"UNWIND range(0, {ROWS - 1}) AS n"
SERIES = f"generate_series(0::int8, {ROWS - 1}) n"
ENDLESS = "UNWIND range(1, 100000) AS a UNWIND range(1, 100000) AS b"


@pytest.fixture
def small(start_server: Callable[..., Server]) -> Server:
    return start_server("--memory-limit=16MB", "--batch-rows=1024")


def spill_files(server: Server) -> list[str]:
    return [path.name for path in (server.data / "spill").glob("*/*")]


def test_sorts_and_aggregates_spill(small: Server) -> None:
    db, text = small.connect(), TEXT.replace("TEXT", "STRING")
    for query, rows in [
        (f"{NUMBERS} RETURN {text} AS t ORDER BY t DESC SKIP {ROWS - 5001}", None),
        (f"SELECT {TEXT} FROM {SERIES} ORDER BY 1 DESC OFFSET {ROWS - 5001}", None),
        (f"SELECT {TEXT} FROM {SERIES} ORDER BY 1 DESC OFFSET {ROWS - 5001} LIMIT 200000", None),
        (f"{NUMBERS} WITH {text} AS t, sum(n) AS s RETURN count(t), max(s)", [(ROWS, ROWS - 1)]),
        (f"{NUMBERS} RETURN count(DISTINCT {text})", [(ROWS,)]),
        (
            f"SELECT count(t), max(s) FROM (SELECT {TEXT} t, sum(n) s FROM {SERIES} GROUP BY 1) g",
            [(ROWS, ROWS - 1)],
        ),
    ]:
        found = db.execute(query.encode()).fetchall()
        assert found == (rows or [(str(n).zfill(400),) for n in range(5000, -1, -1)]), query
    wait_until(lambda: not spill_files(small))


def test_a_crash_leaves_no_spill_files(small: Server) -> None:
    sorting = small.connect().pgconn
    sorting.send_query(f"{ENDLESS} RETURN a, b ORDER BY b".encode())
    wait_until(lambda: spill_files(small))
    small.kill()
    assert spill_files(small)
    small.start()
    assert not spill_files(small)


@pytest.mark.parametrize(
    "runaway",
    [
        f"{ENDLESS} RETURN collect(a + b)",
        f"{ENDLESS} CREATE (: Item {{id: a * 1000000 + b}})",
        "RETURN size(range(1, 50000000))",
        "UNWIND range(1, 1000) AS n RETURN left(repeat('x', 1000000), 999000 + n)",
        "RETURN list_transform(range(1, 1000000), n -> repeat('x', 300 + n % 2))",
        "RETURN CAST(range(1, 3000000) AS STRING)",
        "SELECT array_agg(repeat('x', 1000) || n) FROM generate_series(1, 10000000) n",
        "SELECT ARRAY(SELECT repeat('x', 10000) || n FROM generate_series(1, 100000) n)",
        "CREATE TEMP TABLE t AS SELECT repeat('x', 10000) || n FROM generate_series(1, 100000) n",
    ],
)
def test_what_cannot_spill_fails_alone(small: Server, runaway: str) -> None:
    db, other = small.connect(), small.connect()
    db.execute("CREATE NODE TABLE Item (id INT64 PRIMARY KEY); CREATE (: Item {id: 1})")
    db.pgconn.send_query(runaway.encode())
    while True:
        rows = other.execute("MATCH (i: Item) RETURN i.id AS id, count(*) ORDER BY id").fetchall()
        assert rows == [(1, 1)]
        db.pgconn.consume_input()
        if not db.pgconn.is_busy():
            break
    result = db.pgconn.get_result()
    assert result and result.error_field(psycopg.pq.DiagnosticField.SQLSTATE) == b"53200"
    assert other.execute("RETURN size(range(1, 1500000))").fetchall() == [(1_500_000,)]


def test_a_lambda_takes_a_long_list_in_pieces(db: Connection) -> None:
    query = """UNWIND [0, 300000, 5] AS n WITH n, range(1, n) AS l
        RETURN list_sum(list_transform(l, x -> x + n)), size(list_filter(l, x -> x % 3 = 0)),
               any(x IN l WHERE x = 299999)"""
    rows = [(n * (n + 1) // 2 + n * n, n // 3, n > 5) for n in (0, 300_000, 5)]
    assert db.execute(query).fetchall() == rows


@pytest.mark.parametrize(
    "runaway",
    [
        # These would run for minutes or more: while being bound, and within one call.
        "RETURN list_reduce(range(1, 30000000), (x, y) -> x + y)",
        "RETURN regexp_extract(repeat('ab', 50000000), '((a|b)*a.{901})(c?)$', 1)",
        "UNWIND range(1, 8000) AS n RETURN levenshtein(repeat('a', 9999), repeat('b', n))",
    ],
)
def test_a_timeout_stops_one_long_expression(db: Connection, runaway: str) -> None:
    db.execute("SET statement_timeout = 300")
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.execute(runaway.encode())


def test_a_huge_like_pattern_is_refused(db: Connection) -> None:
    with pytest.raises(psycopg.errors.ProgramLimitExceeded):
        db.execute(b"SELECT 'a' LIKE repeat('a_', 20000)")


def test_a_timeout_stops_preparing(db: Connection) -> None:
    db.execute("SET statement_timeout = 300")
    result = db.pgconn.prepare(b"", b"RETURN list_reduce(range(1, 30000000), (x, y) -> x + y)")
    assert result.error_field(psycopg.pq.DiagnosticField.SQLSTATE) == b"57014"


def test_a_cancel_is_not_lost_between_the_statements_of_a_script(server: Server) -> None:
    db, other = server.connect(), server.connect()
    script = b"SET application_name = 'busy';" * 30_000 + f"{ENDLESS} RETURN max(a + b)".encode()
    started = "SELECT 1 FROM pg_stat_activity WHERE query LIKE 'SET%' OR query LIKE 'UNWIND%'"

    def cancel() -> None:
        wait_until(lambda: other.execute(started).fetchall())
        db.cancel_safe()

    canceller = threading.Thread(target=cancel)
    canceller.start()
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.execute(script)
    canceller.join()
    assert db.execute("SHOW application_name").fetchall() == [("",)]
