"""Logging in: the first password, SCRAM, and what a stranger can learn."""

import asyncio
import random
import struct

import asyncpg
import pexpect
import pg8000.native
import psycopg
import pytest

from raw import RawClient, logged_in, message, query, startup, string
from scram import NONCE, Login, first_message
from server import HOST, clean_environment, serve

PASSWORD = "climbing-rose"


@pytest.fixture
def server(start_server):
    return start_server(password=PASSWORD)


def login(server, **parameters):
    return Login(RawClient(server.port), **parameters)


def refusal(server, **options):
    with pytest.raises(psycopg.OperationalError) as raised:
        server.connect(**options)
    return str(raised.value)


def test_drivers_with_a_scram_of_their_own_log_in(start_server):
    # SASLprep makes two letters of the ligature, at both ends.
    server = start_server(password="ﬁg trée, 100%")

    async def with_asyncpg():
        connection = await asyncpg.connect(server.url)
        try:
            return await connection.fetchval("RETURN 1")
        finally:
            await connection.close()

    assert asyncio.run(with_asyncpg()) == 1
    with pg8000.native.Connection("pergola", HOST, port=server.port, password=server.password) as c:
        assert c.run("RETURN 1") == [[1]]
    assert server.psql("-Atc", "RETURN 1").stdout == "1\n"
    assert server.connect(password="fig trée, 100%").execute("RETURN 1").fetchone() == (1,)


def test_libpq_logs_in_with_any_password(server, db):
    # Characters that SASLprep changes, drops or forbids, that are newer than its tables, or whose
    # direction has changed since.
    letters = (
        "a1 \u00a0\u00ad\u200b\ufb01\u2122\u0341\u1d2c\u2152\U0001f600\ue000\u2801\u17b4\u2132"
    )
    pick = random.Random(3)
    words = ["".join(pick.choices(letters, k=pick.randint(1, 3))) for _ in range(30)]
    in_hebrew = [f"\u05d1{letter}\u00a0\u05d2" for letter in letters]
    db.execute("CREATE USER ann")
    for password in [*letters, *words, *in_hebrew, "\u05d1\u00a01"]:
        db.execute(f"ALTER USER ann PASSWORD '{password}'")
        server.connect(user="ann", password=password).close()


def test_the_first_password_lasts_until_it_is_reset(server):
    for server.password in [None, "another"]:
        server.restart()
        assert "password authentication failed" in refusal(server, password="another")
        server.connect(password=PASSWORD)
    server.flags.append("--reset-password")
    server.restart()
    server.connect(password="another")
    assert "password authentication failed" in refusal(server, password=PASSWORD)
    for file in [server.log, *(path for path in server.data.rglob("*") if path.is_file())]:
        assert PASSWORD.encode() not in file.read_bytes()


@pytest.mark.parametrize("flags", [[], ["--read-only"]])
def test_a_password_file_gives_its_first_line(start_server, tmp_path, flags):
    (tmp_path / "password").write_bytes(b" two words \r\nnot this\n")
    server = start_server("--password-file", str(tmp_path / "password"), *flags)
    assert "no password supplied" in refusal(server)
    server.connect(password=" two words ")


def test_a_first_password_that_is_unclear_stops_the_start(tmp_path):
    data, empty = tmp_path / "data", tmp_path / "empty"
    empty.write_text("\n")
    for flags, variables, words in [
        ([], {"PERGOLA_PASSWORD": ""}, "empty"),
        (["--password-file", empty], {}, "empty"),
        (["--password-file", tmp_path / "missing"], {}, "missing"),
        (["--password-file", empty], {"PERGOLA_PASSWORD": PASSWORD}, "not both"),
        (["--reset-password"], {}, "needs PERGOLA_PASSWORD"),
    ]:
        result = serve("--data", data, "--listen", f"{HOST}:0", *flags, **variables)
        assert (result.returncode, words in result.stderr) == (1, True), result.stderr
    assert not data.exists()
    assert PASSWORD not in serve("--help", PERGOLA_PASSWORD=PASSWORD).stdout


def test_an_unknown_user_and_a_wrong_password_look_the_same(server, db):
    db.execute("CREATE USER known PASSWORD 'right'; CREATE USER blank")
    db.execute("CREATE ROLE fixed PASSWORD 'right' NOLOGIN")
    users = ["known", "blank", "fixed", "ghost", "wight"]

    def attempt(user, graph):
        exchange = login(server, user=user, database=graph).begin()
        error = exchange.finish("wrong").error
        error["M"] = error["M"].replace(user, "?")
        shape = (len(exchange.challenge), exchange.iterations)
        return exchange.salt, (exchange.offer.messages, shape, error)

    salts, outcomes = zip(*(attempt(user, "pergola") for user in users), strict=True)
    assert outcomes[0][2]["C"] == "28P01"
    assert all(outcome == outcomes[0] for outcome in outcomes)
    assert len(set(salts)) == len(users)
    server.restart()
    assert [attempt(user, "nowhere") for user in users] == [(salt, outcomes[0]) for salt in salts]

    assert (
        login(server, user="known", database="nowhere").begin().finish("right").error["C"]
        == "3D000"
    )
    assert (
        login(server, user="fixed", database="pergola").begin().finish("right").error["C"]
        == "28000"
    )


def test_a_proof_is_good_for_one_exchange_and_the_current_password(server, db):
    first, second, late = (login(server).begin() for _ in range(3))
    proof = first.proof(PASSWORD)
    assert first.client.ask(proof).status == "I"
    assert second.client.ask(proof).error["C"] == "08P01"
    db.execute("ALTER USER pergola PASSWORD 'changed'")
    assert late.finish(PASSWORD).error["C"] == "28P01"


def test_nothing_but_scram_is_taken_for_a_password(server):
    for response, state in [
        (query("RETURN 1"), "08P01"),
        (message("p", string(PASSWORD)), "08P01"),
        (message("p"), "08P01"),
        (b"p" + struct.pack("!i", 2**31 - 1), "08P01"),
        (first_message(f"n,,n=,r={NONCE}", "PLAIN"), "08P01"),
        (first_message(f"p=tls-server-end-point,,n=,r={NONCE}", "SCRAM-SHA-256-PLUS"), "08P01"),
        (first_message("n,,n=,r="), "08P01"),
        (first_message(f"n,,r={NONCE}"), "08P01"),
        (first_message(f"n,a=other,n=,r={NONCE}"), "0A000"),
    ]:
        answer = login(server).client.ask(response)
        assert (answer.kinds, answer.error["C"]) == ("E", state), response
    for last in [b"", b"c=biws,r=x", b"c=biws,r=x,p=AAAA", b"\xff,p="]:
        answer = login(server).begin().client.ask(message("p", last))
        assert (answer.kinds, answer.error["C"]) == ("E", "08P01"), last
    assert PASSWORD not in server.log.read_text()


def test_the_first_scram_message_may_come_late(server):
    client = login(server).client
    late = client.ask(message("p", string("SCRAM-SHA-256") + struct.pack("!i", -1)), until="R")
    assert late.bodies("R") == [struct.pack("!i", 11)]
    challenge = client.ask(message("p", f"n,,n=,r={NONCE}".encode()), until="R").bodies("R")[0]
    assert challenge[4:].startswith(f"r={NONCE}".encode())


def test_without_an_admin_password_only_roles_that_have_one_are_asked(start_server):
    server = start_server()
    logged_in(server.port).ask(query("CREATE USER reader PASSWORD 'right'"))
    assert RawClient(server.port).ask(startup()).status == "I"
    for user in ["reader", "ghost"]:
        assert login(server, user=user).begin().finish("wrong").error["C"] == "28P01"


def test_psql_changes_a_password(start_server):
    server = start_server("--log", "debug", "--log-slow-statements", "0", password=PASSWORD)
    psql = pexpect.spawn("psql", ["--no-psqlrc", server.url], env=clean_environment(), timeout=60)
    for prompt, line in [("=#", r"\password"), ("new password", "wisteria"), ("again", "wisteria")]:
        psql.expect_exact(prompt)
        psql.sendline(line)
    psql.expect_exact("=#")
    assert b"ERROR" not in psql.before
    psql.close()
    server.connect(password="wisteria")
    assert "password authentication failed" in refusal(server)
    log = server.log.read_text()
    assert "ALTER USER" in log
    assert "wisteria" not in log and "SCRAM-SHA-256$" not in log
