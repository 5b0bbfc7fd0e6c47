"""The process: its command line, signals, lock file and limits, and stopping statements."""

import re
import signal
import struct
import threading

import psycopg
import pytest

from graphs import ENDLESS_ROWS, ENDLESS_WORK, NUMBERS, plants
from raw import (
    CANCEL_REQUEST,
    RawClient,
    logged_in,
    message,
    packet,
    query,
    start_endless_work,
    startup,
)
from server import BINARY, HOST, PROJECT, run, serve, wait_until


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_every_session_and_keeps_what_was_committed(server, garden, how):
    garden.execute(NUMBERS)
    idle, busy, not_reading = (logged_in(server.port) for _ in range(3))
    idle.ask(query("BEGIN; CREATE (:Plant {name: 'Oak'})"))
    start_endless_work(busy)
    not_reading.ask(query(ENDLESS_ROWS), until="D")

    assert server.stop(how) == 0
    for client in (idle, busy):
        error = client.ask().error
        assert (error["S"], error["C"]) == ("FATAL", "57P01")
    server.start()
    assert plants(server.connect()) == ["Fern", "Rose", "Sage"]


def test_a_second_server_is_kept_out_until_the_first_dies(server, garden):
    second = serve("--data", server.data, "--listen", f"{HOST}:0")
    assert second.returncode == 1
    assert str(server.data) in second.stderr
    server.restart(signal.SIGKILL)
    assert plants(server.connect()) == ["Fern", "Rose", "Sage"]


def test_an_address_that_is_taken_or_not_loopback_is_refused(server, tmp_path):
    data = tmp_path / "unused"
    taken = serve("--data", data, "--listen", f"{HOST}:{server.port}")
    assert (taken.returncode, "in use" in taken.stderr) == (1, True)
    exposed = serve("--data", data, PERGOLA_LISTEN="0.0.0.0:0")
    assert (exposed.returncode, "password" in exposed.stderr) == (1, True)
    assert not data.exists()


@pytest.mark.parametrize(
    "flag",
    [
        "--threads=0",
        "--memory-limit=lots",
        "--listen=5433",
        "--startup-timeout=0",
        "--log-format=xml",
        "--log-slow-statements=1fortnight",
        "--idle-in-transaction-timeout=25d",
        "--tls-cert=without-a-key",
    ],
)
def test_a_bad_flag_is_named(flag, tmp_path):
    result = serve("--data", tmp_path, flag)
    assert result.returncode == 2
    assert flag.split("=")[0] in result.stderr


def test_every_flag_has_an_environment_variable():
    lines = serve("-h").stdout.split("\n      --")[1:]
    assert len(lines) > 5
    for line in lines:
        assert f"PERGOLA_{line.split()[0].upper().replace('-', '_')}=" in line


def test_the_version_is_the_one_that_sql_reports(db):
    name, version = run(BINARY, "--version").stdout.split()
    assert name == "pergola"
    assert f"(Pergola {version})" in db.execute("SELECT version()").fetchone()[0]


def test_bash_completes_a_flag():
    script = f"""source <({BINARY} completions bash)
        COMP_WORDS=(pergola serve --tls-c) COMP_CWORD=2
        _pergola pergola --tls-c serve
        echo "${{COMPREPLY[@]}}"
    """
    assert run("bash", "-c", script).stdout == "--tls-cert\n"


def test_the_manual_has_every_flag():
    manual = (PROJECT / "docs/operations.md").read_text()
    flags = {line.split()[0] for line in serve("-h").stdout.split("\n      --")[1:]}
    assert set(re.findall(r"^\| `--([a-z-]+)", manual, re.MULTILINE)) == flags


def test_a_cancel_request_needs_the_key_and_stops_one_statement(server, db):
    db.execute(NUMBERS)
    client = RawClient(server.port)
    process, secret = struct.unpack("!ii", client.ask(startup()).bodies("K")[0])

    def cancel(secret):
        RawClient(server.port).ask(packet(CANCEL_REQUEST, struct.pack("!ii", process, secret)))

    cancel(secret)
    client.ask(query("COPY N FROM STDIN"), until="G")
    cancel(secret ^ 1)
    assert client.ask(message("d", b"0\n"), message("c")).tags == ["COPY 1"]

    client.ask(query(ENDLESS_ROWS), until="D")
    cancel(secret)
    assert client.ask().error["C"] == "57014"
    assert client.ask(query("RETURN 1")).rows == [[b"1"]]


def test_a_long_statement_stalls_nobody_and_can_be_cancelled(server, db):
    db.execute(NUMBERS)
    other, done = server.connect(), threading.Event()
    answers = []

    def query_and_cancel():
        while not done.wait(0.1):
            answers.append(other.execute("MATCH (n:N {id: 7}) RETURN n.id").fetchone())
            db.cancel()

    thread = threading.Thread(target=query_and_cancel)
    thread.start()
    with pytest.raises(psycopg.errors.QueryCanceled):
        try:
            db.execute(ENDLESS_WORK)
        finally:
            done.set()
            thread.join()
    assert set(answers) == {(7,)}


def test_statement_timeout(db):
    db.execute(NUMBERS)
    db.execute("SET statement_timeout = '50ms'")
    with pytest.raises(psycopg.errors.QueryCanceled, match="timeout"):
        db.execute(ENDLESS_WORK)


@pytest.mark.parametrize("last_words", [b"", message("X")])
def test_a_client_that_leaves_stops_its_statement_and_frees_its_place(start_server, last_words):
    server = start_server("--max-connections", "1")
    client = logged_in(server.port)
    client.ask(query(NUMBERS))
    start_endless_work(client)
    assert RawClient(server.port).ask(startup()).error["C"] == "53300"
    client.socket.sendall(last_words)
    client.close()
    wait_until(lambda: RawClient(server.port).ask(startup()).kinds.endswith("Z"))


def test_the_demo_runs():
    demo = run(PROJECT / "examples/demo", BINARY)
    assert demo.returncode == 0, demo.stderr
    rows = [[cell.strip() for cell in line.split("|")] for line in demo.stdout.splitlines()]
    assert ["Borage", "2", "86"] in rows
    assert ["Bean", "Maize", "Squash"] in rows
