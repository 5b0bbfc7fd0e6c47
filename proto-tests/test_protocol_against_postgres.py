"""Conversations in raw messages, which Pergola has to answer as PostgreSQL does."""

import struct
from urllib.parse import urlsplit

import pytest

from postgres import running_postgres
from raw import (
    FLUSH,
    SYNC,
    bind,
    close,
    describe,
    execute,
    logged_in,
    message,
    parse,
    query,
    statement,
    string,
)

LATIN1 = query("SET client_encoding = 'LATIN1'")
BEGIN = query("BEGIN")
SEED = query("INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c')")
ADD = "INSERT INTO t VALUES (9, 'z')"
TWICE = "INSERT INTO t VALUES (6, 'y'), (6, 'y')"
READ = "SELECT id FROM t ORDER BY id"
EURO = "INSERT INTO t VALUES (7, 'x'), (8, chr(8364)) RETURNING s"


def run(text):
    return statement(text) + SYNC


def portal(name, text=READ):
    return parse(text) + bind(portal=name)


def fetch(name, rows=1):
    return execute(name, rows) + SYNC


def data(*pieces, end=b""):
    return b"".join(message("d", piece) for piece in pieces) + (end or message("c"))


def binary_rows(*rows):
    tuples = (struct.pack("!hiqi", 2, 8, key, len(text)) + text for key, text in rows)
    return b"PGCOPY\n\xff\r\n\0" + bytes(8) + b"".join(tuples) + b"\xff\xff"


GIVE_UP = message("f", string("no"))

# Each step ends in one ReadyForQuery.
CONVERSATIONS = {
    "unencodable result, simple": [LATIN1, query(EURO)],
    "unencodable result, extended": [LATIN1, run(EURO)],
    "unencodable result, binary": [LATIN1, parse(EURO) + bind(results=[1]) + execute() + SYNC],
    "unencodable result, script": [LATIN1, query(f"{ADD}; {EURO}")],
    "unencodable result, EXECUTE": [LATIN1, query(f"PREPARE p AS {EURO}"), query("EXECUTE p")],
    "unencodable result, COPY": [LATIN1, query(f"COPY ({EURO}) TO STDOUT")],
    "unencodable result, temporary table": [
        LATIN1,
        query("CREATE TEMP TABLE kept (s text)"),
        query("INSERT INTO kept VALUES (chr(8364)) RETURNING s"),
        query("SELECT count(*) FROM kept"),
    ],
    "unencodable result, setting": [
        LATIN1,
        query("SELECT set_config('application_name', 'kept', false), chr(8364)"),
        query("SHOW application_name"),
    ],
    "unencodable column name": [
        query('CREATE TEMP TABLE kept ("€" bigint)'),
        LATIN1,
        query("SELECT * FROM kept"),
        query("INSERT INTO kept VALUES (1) RETURNING *"),
        parse("INSERT INTO kept VALUES (2) RETURNING *")
        + bind()
        + describe("P", "")
        + execute()
        + SYNC,
        parse("INSERT INTO kept VALUES (3) RETURNING *") + bind() + execute() + SYNC,
        query("SELECT count(*) FROM kept"),
    ],
    "COPY of LATIN1's control characters": [
        query("COPY t FROM STDIN (ENCODING 'LATIN1')") + data(b"1\t\x80\x9f\xe9\n"),
        query("COPY t FROM STDIN (FORMAT csv, ENCODING 'ISO-8859-1')") + data(b"2,\x80\x85\n"),
        query("COPY t FROM STDIN (ENCODING 'WIN1252')") + data(b"3\t\x80\n"),
        LATIN1,
        query("COPY t FROM STDIN") + data(b"4\t\x80\n"),
        query("COPY (SELECT s FROM t WHERE id <> 3 ORDER BY id) TO STDOUT (ENCODING 'LATIN1')"),
    ],
    "COPY before an error": [statement("COPY t FROM STDIN") + SYNC + data(b"1\ta\n") + run(TWICE)],
    "COPY up to the Sync": [statement("COPY t FROM STDIN") + SYNC + data(b"1\ta\n") + run(ADD)],
    "COPY by EXECUTE": [
        parse("COPY t FROM STDIN", "p") + SYNC,
        run("EXECUTE p") + data(b"1\ta\n") + run(TWICE),
    ],
    "COPY given up after its end marker": [
        query("COPY t FROM STDIN") + data(b"1\ta\n\\.\n" + b"\n" * 3_000_000, end=GIVE_UP)
    ],
    "COPY in a script that fails": [query("COPY t FROM STDIN; SELECT 1/0") + data(b"1\ta\n")],
    "COPY FROM in an encoding": [
        LATIN1,
        query("COPY t FROM STDIN") + data(b"1\t\xe9\n"),
        query("COPY t FROM STDIN (ENCODING 'LATIN1')") + data(b"2\t\xe9\n"),
        query("COPY t FROM STDIN (ENCODING 'UTF8')") + data(b"3\t\xe2\x82", b"\xac\n"),
        query("COPY t FROM STDIN (FORMAT csv, ENCODING 'WIN1251')") + data(b"4,\xe6\n"),
        query("COPY t FROM STDIN (FORMAT csv)") + data(b"5,\xc3\xa9\n"),
        query("COPY t FROM STDIN (FORMAT binary)") + data(binary_rows((6, b"\xc3\xa9"))),
        query("COPY t FROM STDIN (ENCODING 'UTF8'); COPY t FROM STDIN")
        + data(b"7\t\xc3\xa9\n")
        + data(b"8\t\xe9\n"),
    ],
    "COPY FROM in an encoding, temporary table": [
        LATIN1,
        query("CREATE TEMP TABLE kept (id bigint, s text)"),
        query("COPY kept FROM STDIN (ENCODING 'UTF8')") + data(b"1\t\xc3\xa9\n"),
        query("COPY kept FROM STDIN (FORMAT binary)") + data(binary_rows((2, b"\xe9"))),
        query("SELECT s FROM kept ORDER BY id"),
    ],
    "COPY TO in an encoding": [
        query("INSERT INTO t VALUES (1, 'é')"),
        query("COPY t TO STDOUT (ENCODING 'LATIN1')"),
        LATIN1,
        query("COPY t TO STDOUT"),
        query("COPY t TO STDOUT (ENCODING 'LATIN1')"),
        query("COPY t TO STDOUT (FORMAT csv, ENCODING 'UTF8')"),
        query("COPY t TO STDOUT (FORMAT binary)"),
        query("COPY (SELECT chr(1078)) TO STDOUT (ENCODING 'WIN1251')"),
        query("COPY (SELECT chr(1078)) TO STDOUT"),
        query("COPY (SELECT chr(8364)) TO STDOUT (ENCODING 'LATIN1')"),
    ],
    "syntax error in a script": [
        query(f"{ADD}; COMMIT; SELECT 1 +"),
        query(f"{ADD}; COMMIT; EXPLAIN SELECT * FROM"),
        query(f"{ADD}; COMMIT; PREPARE p AS SELECT (1,"),
        query(f"{ADD}; COMMIT; COPY (SELECT 1 +) TO STDOUT"),
        query(f"{ADD}; COMMIT; {'SELECT 1; ' * 8000} UPDATE t SET"),
        query("BEGIN; SELECT 1 +"),
        query("PREPARE p AS SELECT 1; SELECT 1 +"),
        query("EXECUTE p"),
    ],
    "other error in a script": [query(f"{ADD}; COMMIT; SELECT * FROM missing")],
    "portal of a savepoint": [
        query("BEGIN; SAVEPOINT a"),
        SEED,
        portal("c") + fetch("c"),
        portal("d") + SYNC,
        query("ROLLBACK TO a"),
        fetch("c"),
        query("ROLLBACK TO a"),
        fetch("d"),
        query("ROLLBACK TO a; FETCH c"),
    ],
    "portal of a savepoint that was released": [
        SEED,
        query("BEGIN; SAVEPOINT a; SAVEPOINT b"),
        portal("c") + fetch("c"),
        query("RELEASE b; SAVEPOINT b; ROLLBACK TO b"),
        fetch("c"),
        query("ROLLBACK TO a"),
        fetch("c"),
    ],
    "portal of a savepoint, read as a cursor": [
        SEED,
        query("BEGIN; SAVEPOINT a"),
        portal("c") + SYNC,
        query("FETCH c; ROLLBACK TO a; FETCH c"),
        query("ROLLBACK TO a"),
        portal("c") + fetch("c"),
    ],
    "portal from before a savepoint": [
        SEED,
        BEGIN,
        portal("c") + SYNC,
        query("SAVEPOINT a; DELETE FROM t WHERE id < 3"),
        fetch("c"),
        query("ROLLBACK TO a"),
        fetch("c", 0),
    ],
    "portal reads as of its Bind": [
        SEED,
        BEGIN,
        portal("c") + portal("d") + portal("w", "UPDATE t SET s = 'w'") + run(ADD),
        fetch("c", 0),
        query("FETCH ALL d"),
        fetch("w", 0),
        query("COMMIT"),
    ],
    "portal and AND CHAIN": [
        BEGIN,
        SEED,
        portal("c") + fetch("c"),
        query("ROLLBACK AND CHAIN"),
        fetch("c"),
        query("ROLLBACK AND CHAIN"),
        portal("c", ADD) + SYNC,
        query("COMMIT AND CHAIN"),
        fetch("c"),
    ],
    "portal of an implicit transaction": [
        portal("c", ADD) + statement("ROLLBACK") + fetch("c"),
        portal("c", ADD) + statement("COMMIT") + fetch("c"),
        portal("c", "COMMIT") + execute("c") + portal("c") + fetch("c"),
    ],
    "cursor of a savepoint": [
        SEED,
        query(f"BEGIN; DECLARE b CURSOR FOR {READ}; SAVEPOINT a"),
        query(f"DECLARE c CURSOR WITH HOLD FOR {READ}; FETCH b; ROLLBACK TO a; FETCH b"),
        fetch("c"),
    ],
    "cursor with a portal's name": [
        BEGIN,
        portal("c") + SYNC,
        query(f"DECLARE c CURSOR FOR {READ}"),
    ],
    "scrolling": [
        SEED,
        query(f"BEGIN; DECLARE c SCROLL CURSOR FOR {READ}"),
        query("FETCH 0 c; FETCH LAST c; FETCH 0 c; FETCH 2 c; FETCH PRIOR c; FETCH -5 c"),
        query("FETCH RELATIVE 2 c; MOVE 0 c; MOVE ALL c; MOVE BACKWARD ALL c; FETCH ABSOLUTE -9 c"),
        query("FETCH ABSOLUTE 9 c; FETCH RELATIVE -2 c; MOVE ABSOLUTE 0 c; FETCH BACKWARD -1 c"),
    ],
    "a FETCH that is only prepared": [
        BEGIN,
        portal("c", f"{ADD} RETURNING id") + parse("FETCH c") + describe("S") + SYNC,
        query("COMMIT"),
    ],
    "statement from PREPARE": [
        query("PREPARE p (bigint, text) AS INSERT INTO t VALUES ($1, $2) RETURNING id"),
        describe("S", "p") + bind(b"4", b"d", statement="p") + execute() + SYNC,
        parse("SELECT 1", "p") + SYNC,
        query("EXECUTE p(5, 'e')"),
        close("S", "p") + SYNC,
        query("EXECUTE p(6, 'f')"),
        query("BEGIN; PREPARE P AS SELECT 1; ROLLBACK"),
        bind(statement="p") + execute() + SYNC,
        query("DEALLOCATE ALL"),
        bind(statement="p") + SYNC,
    ],
    "statement from Parse": [
        parse("INSERT INTO t VALUES ($1, $2)", "p") + SYNC,
        query("EXECUTE p(5, 'e')"),
        query("PREPARE p AS SELECT 1"),
        query("DEALLOCATE p"),
        describe("S", "p") + SYNC,
        parse("", "empty") + SYNC,
        query("PREPARE empty AS SELECT 1"),
        query("DEALLOCATE empty"),
    ],
    "failed transaction": [
        parse(READ, "p") + parse("ROLLBACK", "r") + SYNC,
        query("BEGIN; SELECT 1/0"),
        bind(statement="p") + SYNC,
        parse("SELECT 1") + SYNC,
        describe("S", "p") + SYNC,
        query(""),
        bind(statement="r") + execute() + SYNC,
    ],
    "pipeline": [
        statement(ADD) + FLUSH + statement(TWICE) + statement(ADD) + SYNC,
        statement(ADD) + statement("BEGIN") + SYNC,
        run("ROLLBACK"),
        statement(ADD) + statement("SAVEPOINT a") + SYNC,
        statement(ADD) + bind(statement="missing") + SYNC,
        statement(ADD) + statement("COMMIT") + statement(TWICE) + SYNC,
    ],
    "a write that is read in part": [
        parse("INSERT INTO t VALUES (1, 'a'), (2, 'b') RETURNING id") + bind() + fetch(""),
        fetch(""),
    ],
}


@pytest.fixture(scope="module")
def postgres_port():
    with running_postgres() as url:
        yield urlsplit(url).port


def gist(answer):
    """Notices differ, and so does how much of a result is sent before an error."""
    if answer.bodies("E"):
        done = [kind for kind in answer.kinds if kind in "123Cs"]
        return done, answer.tags, answer.error["C"], answer.status
    kinds = [kind for kind in answer.kinds if kind not in "NS"]
    return kinds, answer.tags, answer.rows, answer.bodies("d"), answer.bodies("t"), answer.status


def converse(port, user, create, steps):
    client, other = logged_in(port, user=user), logged_in(port, user=user)
    assert "E" not in client.ask(query(f"DROP TABLE IF EXISTS t; {create}")).kinds
    answers = [gist(client.ask(step)) for step in steps]
    client.close()
    left = other.ask(query("SELECT id, s FROM t ORDER BY id")).rows
    other.close()
    return [*answers, left]


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_the_answers_and_the_rows_left_are_the_same(server, postgres_port, name):
    steps, table = CONVERSATIONS[name], "TABLE t (id BIGINT PRIMARY KEY, s TEXT)"
    expected = converse(postgres_port, "postgres", f"CREATE {table}", steps)
    assert converse(server.port, "pergola", f"CREATE NODE {table}", steps) == expected
