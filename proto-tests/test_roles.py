"""Roles over time: open connections, restarts, crashes and passwords."""

import base64
import hashlib
import hmac
import json
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from psycopg.errors import InsufficientPrivilege, ReadOnlySqlTransaction

from server import Connection

QUERIES = [
    "MATCH (n:Note) RETURN n.id",
    "SELECT id FROM Note",
    "SELECT * FROM cypher('MATCH (n:Note) RETURN n.id')",
]
LOSSES = [
    "REVOKE SELECT ON Note FROM readers",
    "REVOKE readers FROM ann",
    "REVOKE CONNECT ON GRAPH pergola FROM PUBLIC",
    "DROP ROLE readers",
    "DROP ROLE ann; CREATE USER ann IN ROLE readers",
]


@pytest.fixture
def ann(server, db) -> Connection:
    """A member of a role that may read three notes."""
    db.execute("""
        CREATE NODE TABLE Note (id INT64 PRIMARY KEY);
        UNWIND [1, 2, 3] AS id CREATE (:Note {id: id});
        CREATE ROLE readers; GRANT SELECT ON Note TO readers; CREATE USER ann IN ROLE readers
    """)
    return server.connect(user="ann")


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_reaches_prepared_statements_transactions_and_cursors(server, db, ann, loss):
    holders = [server.connect(user="ann") for _ in QUERIES]
    transactions = [server.connect(user="ann", autocommit=False) for _ in QUERIES]
    for query, holder, transaction in zip(QUERIES, holders, transactions, strict=True):
        assert len(ann.execute(query, prepare=True).fetchall()) == 3
        assert len(transaction.execute(query).fetchall()) == 3
        holder.execute(f"DECLARE notes CURSOR WITH HOLD FOR {query}")
        assert holder.execute("FETCH notes").fetchall() == [(1,)]
    db.execute("CREATE ROLE unrelated")
    for holder in holders:
        assert holder.execute("FETCH notes").fetchall() == [(2,)]

    db.execute(loss)

    for query, holder, transaction in zip(QUERIES, holders, transactions, strict=True):
        for session, statement in [(ann, query), (transaction, query), (holder, "FETCH notes")]:
            with pytest.raises(InsufficientPrivilege):
                session.execute(statement, prepare=True)


def test_a_change_of_ones_own_role_does_not_hold_back_a_revoke(db, ann):
    ann.execute("BEGIN; ALTER ROLE ann PASSWORD NULL")
    db.execute("REVOKE readers FROM ann")
    with pytest.raises(psycopg.errors.SerializationFailure):
        ann.execute(QUERIES[0])


def test_an_admin_who_is_demoted_is_one_no_longer(server, db, ann):
    db.execute("ALTER ROLE ann SUPERUSER")
    ann.execute("BEGIN; CREATE (:Note {id: 4})")
    db.execute("ALTER ROLE ann NOSUPERUSER")
    assert ann.execute("SHOW is_superuser").fetchall() == [("off",)]
    with pytest.raises(InsufficientPrivilege, match="Note"):
        ann.execute("CREATE (:Note {id: 5})")


def test_logging_in_needs_login_and_connect(server, db, ann):
    assert ann.info.parameter_status("is_superuser") == "off"
    for options, message in [
        ({"user": "readers"}, "not permitted to log in"),
        ({"user": "ann", "options": "-c role=pergola"}, "permission denied to set role"),
        ({"user": "ann", "options": "-c session_authorization=pergola"}, "permission denied"),
    ]:
        with pytest.raises(psycopg.OperationalError, match=message):
            server.connect(**options)
    db.execute("REVOKE CONNECT ON DATABASE pergola FROM PUBLIC")
    with pytest.raises(psycopg.OperationalError, match='permission denied for graph "pergola"'):
        server.connect(user="ann")
    db.execute("GRANT CONNECT ON DATABASE pergola TO readers")
    assert server.connect(user="ann").execute("SELECT user").fetchall() == [("ann",)]


def test_a_role_sees_and_stops_only_its_own_connections(server, db, ann):
    other = server.connect(user="ann")
    other.execute("RETURN 'own'")
    db.execute("RETURN 'private'")
    shown = dict(ann.execute("SELECT pid, query FROM pg_stat_activity").fetchall())
    assert shown[db.info.backend_pid] == "<insufficient privilege>"
    assert shown[other.info.backend_pid] == "RETURN 'own'"
    for function in ["pg_cancel_backend", "pg_terminate_backend"]:
        with pytest.raises(InsufficientPrivilege):
            ann.execute(f"SELECT {function}({db.info.backend_pid})")
        assert ann.execute(f"SELECT {function}({other.info.backend_pid})").fetchall() == [(True,)]


def test_roles_made_at_once_are_all_kept(server, db):
    def create(worker: int) -> None:
        session = server.connect()
        for number in range(5):
            session.execute(f"CREATE ROLE r{worker}_{number}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(create, range(4)))
    assert db.execute("SELECT count(DISTINCT oid) FROM pg_roles").fetchall() == [(21,)]


@pytest.mark.parametrize("graph_had_committed", [True, False])
def test_a_crash_leaves_all_or_nothing_of_a_change_to_roles_and_rows(
    server, db, ann, tmp_path, graph_had_committed
):
    server.kill()
    before = shutil.copytree(server.data, tmp_path / "before")
    server.start()
    server.connect().execute("BEGIN; REVOKE readers FROM ann; CREATE (:Note {id: 4}); COMMIT")
    server.kill()
    # The files as they are just before, or just after, the graph's part of that commit.
    (server.data / "pergola.json").rename(server.data / "pergola.json.new")
    shutil.copy(before / "pergola.json", server.data)
    if not graph_had_committed:
        shutil.rmtree(server.data / "graphs")
        shutil.copytree(before / "graphs", server.data / "graphs")
    for _ in range(2):
        server.start()
        state = "SELECT count(*), has_table_privilege('ann', 'Note', 'select') FROM Note"
        expected = (4, False) if graph_had_committed else (3, True)
        assert server.connect().execute(state).fetchall() == [expected]
        server.kill()


def test_a_commit_whose_listing_cannot_be_replaced_outlasts_the_next_change(server, db, ann):
    listing = server.data / "pergola.json"
    before = listing.read_bytes()
    # No file can be renamed over a directory.
    listing.unlink()
    listing.mkdir()
    db.execute("BEGIN; REVOKE readers FROM ann; CREATE (:Note {id: 4}); COMMIT")
    with pytest.raises(psycopg.errors.IoError, match="could not rename"):
        db.execute("CREATE ROLE later")
    server.kill()
    listing.rmdir()
    listing.write_bytes(before)

    server.start()

    state = "SELECT count(*), has_table_privilege('ann', 'Note', 'select') FROM Note"
    assert server.connect().execute(state).fetchall() == [(4, False)]


def test_the_listing_keeps_its_first_format_until_it_holds_roles(server, db):
    listing = server.data / "pergola.json"
    db.execute("CREATE GRAPH other")
    assert json.loads(listing.read_text())["format_version"] == 1
    db.execute("CREATE ROLE ann")
    assert json.loads(listing.read_text())["format_version"] == 2
    assert stat.S_IMODE(listing.stat().st_mode) == 0o600


def verifier_of(db: Connection, role: str) -> str:
    [(verifier,)] = db.execute("SELECT rolpassword FROM pg_authid WHERE rolname = %s", [role])
    return verifier


@pytest.mark.parametrize(
    ("password", "prepared"),
    # SASLprep drops a soft hyphen and spells out a numeral. It refuses a bell, which then stays.
    [("it's plain", "it's plain"), ("I\u00adX \u2168", "IX IX"), ("\u2168\a", "\u2168\a")],
)
def test_a_password_is_stored_as_its_verifier(db, password, prepared):
    db.execute(psycopg.sql.SQL("CREATE USER ann PASSWORD {}").format(password))
    _, cost, keys = verifier_of(db, "ann").split("$")
    iterations, salt = cost.split(":")
    salted = hashlib.pbkdf2_hmac(
        "sha256", prepared.encode(), base64.b64decode(salt), int(iterations)
    )
    stored_key = hashlib.sha256(hmac.digest(salted, b"Client Key", "sha256")).digest()
    server_key = hmac.digest(salted, b"Server Key", "sha256")
    assert [base64.b64decode(key) for key in keys.split(":")] == [stored_key, server_key]


def test_a_verifier_that_the_client_made_is_stored_as_it_is(db):
    verifier = db.pgconn.encrypt_password(b"secret", b"ann").decode()
    db.execute(f"CREATE USER ann PASSWORD '{verifier}'")
    assert verifier_of(db, "ann") == verifier
    db.execute("ALTER USER ann PASSWORD NULL")
    assert verifier_of(db, "ann") is None


def test_a_password_is_shown_nowhere(server, db):
    watcher, seen = server.connect(), []
    for statement in [
        "CREATE USER ann PASSWORD 'hunter2'",
        "CREATE USER ann PASSWORD 'hunter2'",
        "ALTER USER ann WITH ENCRYPTED PASSWORD $$hunter2$$",
        "CREATE USER bo PASSWORD 'hunter2' VALID UNTIL '2100-01-01'",
        "CREATE USER bo PASSWORD hunter2",
        "CREATE USER bo PASSWORD 'it'hunter2'",
        "CREATE USER bo IDENTIFIED BY 'hunter2'",
        "USE pergola ALTER ROLE ann PASSWORD 'hunter2'",
        "EXPLAIN ALTER ROLE ann PASSWORD 'hunter2'",
    ]:
        try:
            db.execute(statement)
        except psycopg.Error as error:
            seen += [error.diag.message_primary, error.diag.message_hint]
        seen += watcher.execute("SELECT query FROM pg_stat_activity").fetchall()
    assert ("CREATE USER ann PASSWORD ********",) in seen
    seen += watcher.execute("SELECT * FROM pg_roles, pg_user").fetchall()
    server.stop()
    files = [server.log, *(path for path in server.data.rglob("*") if path.is_file())]
    assert "hunter2" not in repr([seen, [file.read_bytes() for file in files]])


def test_a_read_only_server_refuses_every_write(server, db, ann):
    db.execute("CREATE SEQUENCE counter")
    (server.files / "notes.csv").write_text("9\n")
    server.flags.append("--read-only")
    server.restart()
    admin = server.connect()
    admin.execute("PREPARE echo AS RETURN $1 + 1")
    for statement in [
        "CREATE (:Note {id: 9})",
        "MERGE (:Note {id: 1})",
        "MATCH (n:Note) DETACH DELETE n",
        "INSERT INTO Note VALUES (9)",
        "DELETE FROM Note",
        "TRUNCATE Note",
        "SELECT * FROM cypher('CREATE (:Note {id: 9}) RETURN 1')",
        "EXPLAIN ANALYZE CREATE (:Note {id: 9})",
        "COPY Note FROM 'notes.csv'",
        "IMPORT DATABASE 'anything'",
        "RETURN nextval('counter')",
        "SELECT nextval('counter')",
        "EXECUTE echo(nextval('counter'))",
        "CALL warning_limit = nextval('counter')",
        "CREATE NODE TABLE New (id INT64 PRIMARY KEY)",
        "COMMENT ON TABLE Note IS 'x'",
        "DROP TABLE Note",
        "CREATE GRAPH new",
        "CREATE ROLE new",
        "ALTER ROLE ann PASSWORD 'new'",
        "GRANT ALL ON Note TO ann",
    ]:
        for start in ["", "BEGIN READ WRITE; "]:
            with pytest.raises(ReadOnlySqlTransaction):
                admin.execute(start + statement)
                pytest.fail(f"{start}{statement} was allowed")
            admin.execute("ROLLBACK")
    assert len(server.connect(user="ann").execute(QUERIES[0]).fetchall()) == 3
