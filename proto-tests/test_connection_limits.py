"""What a client can hold of the server, before and after it logs in, and ending its session."""

import re
import struct
from pathlib import Path

import psycopg
import pytest

from graphs import ENDLESS_ROWS, ENDLESS_WORK, NUMBERS, plants
from raw import (
    SYNC,
    TLS_REQUEST,
    RawClient,
    logged_in,
    message,
    packet,
    query,
    start_endless_work,
    startup,
)
from scram import Login
from server import wait_until

PASSWORD = "honeysuckle"
TWO_GIGABYTES = struct.pack("!i", 2**31 - 1)


def resident_megabytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) >> 10


def process_id(client):
    return int(client.ask(query("SELECT pg_backend_pid()")).rows[0][0])


def is_listed(db, process):
    return bool(db.execute(f"SELECT 1 FROM pg_stat_activity WHERE pid = {process}").fetchall())


def test_a_message_that_claims_two_gigabytes_is_refused(server, db):
    assert RawClient(server.port).ask(TWO_GIGABYTES + bytes(4), until="E").error["C"] == "08P01"
    for kind in "QPBd":
        error = logged_in(server.port).ask(kind.encode() + TWO_GIGABYTES).error
        assert (error["S"], error["C"]) == ("FATAL", "54000")
    assert db.execute("RETURN 1").fetchone() == (1,)


def test_a_long_message_is_refused_by_name_even_while_it_is_being_sent(start_server):
    server = start_server("--max-message-size", "1kB")
    client = logged_in(server.port)
    assert client.ask(query("RETURN 1".ljust(1023))).rows == [[b"1"]]
    assert "--max-message-size" in client.ask(query("RETURN 1".ljust(1024))).error["H"]
    assert logged_in(server.port).ask(query(" " * 30_000_000)).error["C"] == "54000"


def test_long_messages_share_a_part_of_the_memory_limit(start_server):
    server = start_server("--memory-limit", "256MB")
    first, second, third = (logged_in(server.port) for _ in range(3))
    # Outside a COPY, the server reads it and drops it.
    long = message("d", bytes(50 << 20))
    first.socket.sendall(long[:-1])
    error = second.ask(long).error
    assert (error["C"], "--memory-limit" in error["H"]) == ("53200", True)
    assert third.ask(query("RETURN 1")).rows == [[b"1"]]
    assert first.ask(long[-1:], SYNC).kinds == "Z"
    assert third.ask(long, long, SYNC).kinds == "Z"


def test_half_a_message_takes_no_more_memory_than_it_has_bytes(server, db):
    clients = [logged_in(server.port) for _ in range(8)]
    before = resident_megabytes(server)
    for client in clients:
        client.socket.sendall(b"Q" + struct.pack("!i", 250 << 20) + b"RETURN")
    assert db.execute("RETURN 1").fetchone() == (1,)
    assert resident_megabytes(server) - before < 100


def test_half_a_message_and_then_nothing_rolls_back(server, garden):
    whole = query("COMMIT")
    for length in range(1, len(whole)):
        client = logged_in(server.port)
        process = process_id(client)
        client.ask(query("BEGIN; CREATE (:Plant {name: 'Oak'})"))
        client.socket.sendall(whole[:length])
        client.close()
        wait_until(lambda process=process: not is_listed(garden, process))
    assert "Oak" not in plants(garden)


def test_a_broken_start_up_packet_is_refused(server):
    whole = startup(application_name="x")[8:]
    for length in range(len(whole)):
        answer = RawClient(server.port).ask(packet(3 << 16, whole[:length]))
        assert (answer.kinds, answer.error["C"]) == ("E", "08P01"), length


def test_five_hundred_connections_work_at_once_in_little_memory(server, garden):
    before = resident_megabytes(server)
    clients = [RawClient(server.port) for _ in range(500)]
    for client in clients:
        client.socket.sendall(startup() + query("MATCH (i:Insect {id: 1}) RETURN i.name"))
    for client in clients:
        assert client.ask().status == "I"
        assert client.ask().rows == [[b"Bee"]]
    assert resident_megabytes(server) - before < 400
    for client in clients:
        client.close()


def test_each_step_of_a_login_is_within_the_time_to_authenticate(start_server, certificate):
    server = start_server("--startup-timeout", "2s", *certificate.flags, password=PASSWORD)
    db = server.connect()
    silent, half, shy = (RawClient(server.port) for _ in range(3))
    half.socket.sendall(startup()[:9])
    shy.socket.sendall(packet(TLS_REQUEST))
    encrypted = RawClient(server.port, certificate.context())
    asked, challenged = Login(RawClient(server.port)), Login(RawClient(server.port)).begin()
    for client in (silent, half, encrypted, asked.client, challenged.client):
        assert "--startup-timeout" in client.ask().error["H"]
    assert shy.input.read() == b"S"
    assert db.execute("RETURN 1").fetchone() == (1,)


def test_strangers_take_no_slot_and_only_push_each_other_out(start_server):
    flags = ["--max-connections", "2", "--max-pending-logins", "8"]
    server = start_server(*flags, password=PASSWORD)
    slow = Login(RawClient(server.port, source="127.0.0.2")).begin()
    strangers = [Login(RawClient(server.port)).client for _ in range(50)]
    assert [stranger.input.read() for stranger in strangers[:43]] == [b""] * 43
    assert slow.finish(PASSWORD).status == "I"
    assert server.connect().execute("RETURN 1").fetchone() == (1,)
    assert Login(RawClient(server.port)).begin().finish("wrong").error["C"] == "28P01"
    assert Login(RawClient(server.port)).begin().finish(PASSWORD).error["C"] == "53300"


def test_a_session_that_is_idle_in_a_transaction_is_ended(start_server):
    server = start_server("--idle-in-transaction-timeout", "200ms")
    db, idle = server.connect(), logged_in(server.port)
    db.execute(NUMBERS)
    assert db.execute("SHOW idle_in_transaction_session_timeout").fetchone() == ("200ms",)
    exempt = logged_in(server.port, options="-c idle_in_transaction_session_timeout=0")
    exempt.ask(query("BEGIN"))
    working = logged_in(server.port)
    working.socket.sendall(query(f"BEGIN; SET statement_timeout = '600ms'; {ENDLESS_WORK}"))
    for statements in ["BEGIN; CREATE (:N {id: 0})", "BEGIN; RETURN 1 / 0"]:
        client = logged_in(server.port)
        client.ask(query(statements))
        error = client.ask().error
        assert (error["S"], error["C"]) == ("FATAL", "25P03")
    assert working.ask().error["C"] == "57014"
    assert db.execute("MATCH (n:N {id: 0}) RETURN n.id").fetchall() == []
    for client in (idle, exempt):
        assert client.ask(query("RETURN 1")).rows == [[b"1"]]


def test_the_servers_statement_timeout_binds_all_but_admins(start_server):
    server = start_server("--statement-timeout", "300ms")
    db = server.connect(options="-c statement_timeout=0")
    db.execute(f"{NUMBERS}; CREATE USER ann; GRANT CONNECT, SELECT ON GRAPH pergola TO ann")
    ann = logged_in(server.port, user="ann", database="pergola")
    ann.ask(query("SET statement_timeout = 0"))
    assert ann.ask(query(ENDLESS_WORK)).error["C"] == "57014"


def test_a_session_sets_its_own_idle_limit(server):
    client = logged_in(server.port)
    client.ask(query("SET idle_in_transaction_session_timeout = 50; BEGIN"))
    client.socket.sendall(query("COMMIT")[:7])
    assert client.ask().error["C"] == "25P03"


def test_pg_cancel_backend_stops_a_statement_and_keeps_its_session(server, db):
    db.execute(NUMBERS)
    client = logged_in(server.port)
    process = process_id(client)
    client.ask(query(ENDLESS_ROWS), until="D")
    assert db.execute("SELECT pg_cancel_backend(%s)", [process]).fetchone() == (True,)
    assert client.ask().error["C"] == "57014"
    assert client.ask(query("RETURN 1")).rows == [[b"1"]]


def test_pg_terminate_backend_ends_a_session_whatever_it_does(server, db):
    db.execute(NUMBERS)
    clients = idle, busy, copying, not_reading = [logged_in(server.port) for _ in range(4)]
    processes = [process_id(client) for client in clients]
    idle.ask(query("BEGIN; CREATE (:N {id: 0})"))
    start_endless_work(busy)
    copying.ask(query("COPY N FROM STDIN"), until="G")
    not_reading.ask(query(ENDLESS_ROWS), until="D")
    for process in processes:
        assert db.execute("SELECT pg_terminate_backend(%s)", [process]).fetchone() == (True,)
    for client in (idle, busy, copying):
        error = client.ask().error
        assert (error["S"], error["C"]) == ("FATAL", "57P01")
    wait_until(lambda: not any(is_listed(db, process) for process in processes))
    assert db.execute("MATCH (n:N) RETURN count(*)").fetchone() == (3000,)
    with pytest.raises(psycopg.errors.AdminShutdown):
        db.execute("SELECT pg_terminate_backend(pg_backend_pid())")
        db.execute("RETURN 1")


def test_a_role_may_stop_only_its_own_sessions(server, db):
    db.execute("CREATE USER ann; CREATE USER bob; GRANT CONNECT ON GRAPH pergola TO ann, bob")
    admin = logged_in(server.port)
    ann, other_ann, bob = (
        logged_in(server.port, user=user, database="pergola") for user in ["ann", "ann", "bob"]
    )
    for function in ["pg_cancel_backend", "pg_terminate_backend"]:
        for other in (admin, bob):
            assert ann.ask(query(f"SELECT {function}({process_id(other)})")).error["C"] == "42501"
        assert ann.ask(query(f"SELECT {function}({process_id(other_ann)})")).rows == [[b"t"]]
    assert other_ann.ask().error["C"] == "57P01"
