"""The log and the metrics."""

import http.client
import json
import re
import socket
from pathlib import Path

import psycopg
import pytest

from graphs import ENDLESS_WORK, NUMBERS
from raw import SYNC, RawClient, bind, execute, logged_in, parse, query, startup
from server import HOST, PROJECT, serve

FORGERY = 'x"}\n2026-01-01T00:00:00Z ERROR \x1b[2J forged\r\u2028'


def events(server, message):
    parsed = [json.loads(line) for line in server.log.read_text().split("\n")[:-1]]
    return [event for event in parsed if event["message"] == message]


def write_forgeries(server):
    RawClient(server.port).ask(startup(user=FORGERY, database="pergola"))
    RawClient(server.port).ask(startup(database=FORGERY))
    RawClient(server.port).ask(startup(options=FORGERY.replace("\n", "\\\n")))
    logged_in(server.port).ask(query(f"RETURN CAST('{FORGERY}' AS INT64)"))


def test_a_users_text_stays_within_its_line(start_server):
    server = start_server("--log", "debug", "--log-slow-statements", "0")
    write_forgeries(server)
    log = server.log.read_text()
    assert log.count("forged") >= 4
    assert "\x1b" not in log
    for line in log.splitlines():
        assert re.match(r"\d{4}-\S+\.\d+Z +[A-Z]+ ", line), line


def test_a_users_text_stays_within_its_json_field(start_server):
    server = start_server("--log-format", "json", "--log-slow-statements", "0")
    write_forgeries(server)
    assert events(server, "connection refused")[0]["span"]["user"] == FORGERY
    (slow,) = events(server, "slow statement")
    assert slow["statement"] == f"RETURN CAST('{FORGERY}' AS INT64)"


def test_a_failed_start_is_logged_as_json(server):
    result = serve("--data", server.data, "--listen", f"{HOST}:0", PERGOLA_LOG_FORMAT="json")
    (event,) = map(json.loads, result.stderr.splitlines())
    assert (result.returncode, event["level"]) == (1, "ERROR")
    assert str(server.data) in event["reason"]


def test_a_slow_statement_is_logged_with_its_session(start_server):
    server = start_server("--log=warn", "--log-format=json", "--log-slow-statements=300ms")
    db = server.connect()
    db.execute(NUMBERS)
    db.execute("SET statement_timeout = 400")
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.execute(ENDLESS_WORK)
    slow = events(server, "slow statement")
    assert (slow[-1]["statement"], slow[-1]["code"]) == (ENDLESS_WORK, "57014")
    assert (slow[-1]["span"]["user"], slow[-1]["span"]["pid"]) == ("pergola", db.info.backend_pid)
    assert all(event["milliseconds"] >= 300 for event in slow)


def test_no_password_and_no_parameter_is_logged(start_server):
    server = start_server("--log", "trace", "--log-slow-statements", "0")
    client = logged_in(server.port)
    statements = [
        "CREATE USER ann PASSWORD 'hunter2'",
        "RETURN 1; alter role ann with encrypted password /* new */ E'it\\'s hunter2'",
        "ALTER USER ann PASSWORD $x$hunter2$x$",
        "EXPLAIN ALTER USER ann PASSWORD 'hunter2'",
        "CREATE USER ann PASSWORD 'hunter2'",
        "CREATE USR bob PASSWORD 'hunter2'",
        "CREATE USER bob PASSWORD hunter2",
        'CREATE USER bob PASSWORD "hunter2"',
        "CREATE USER bob PASSWORD = 'hunter2'",
        "CREATE USER bob PASSWORD 'it's hunter2'",
        "CREATE USER bob PASSWORD 'hunter2",
    ]
    for text in statements:
        client.ask(query(text))
        client.ask(parse(text), bind(), execute(), SYNC)
    client.ask(parse("RETURN size($1)", oids=[25]), bind(b"hunter2"), execute(), SYNC)
    RawClient(server.port).ask(startup(options="password=hunter2"))
    log = server.log.read_text()
    assert log.count("slow statement") > 2 * len(statements)
    assert [line for line in log.splitlines() if "hunter2" in line] == []


class Metrics:
    def __init__(self, server):
        self.port = int(re.search(r"metrics=\S+:(\d+)", server.log.read_text())[1])

    def request(self, method, path):
        connection = http.client.HTTPConnection(HOST, self.port, timeout=60)
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def read(self):
        status, page = self.request("GET", "/metrics")
        assert status == 200
        samples = (line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#"))
        return {name: float(value) for name, value in samples}


def test_metrics_count_sessions_statements_and_errors(start_server):
    server = start_server("--metrics-listen", f"{HOST}:0", "--log-slow-statements", "0")
    client, _other = logged_in(server.port), logged_in(server.port)
    RawClient(server.port).ask(startup(database="nowhere"))
    for text in ["RETURN 1", "RETURN 1 / 0", "RETURN 2 / 0"]:
        client.ask(query(text))
    client.ask(parse("RETURN 1"), bind(), execute(), SYNC)
    metrics = Metrics(server).read()
    assert metrics["pergola_connections"] >= metrics["pergola_connections_total"] == 2
    assert metrics['pergola_connections_refused_total{sqlstate="3D000"}'] == 1
    assert metrics['pergola_errors_total{sqlstate="22012"}'] == 2
    assert metrics["pergola_slow_statements_total"] == 6
    buckets = [value for name, value in metrics.items() if "_bucket" in name]
    assert buckets == sorted(buckets)
    assert metrics['pergola_statement_duration_seconds_bucket{le="+Inf"}'] == 4
    assert metrics["pergola_statement_duration_seconds_count"] == 4
    assert metrics["pergola_statement_duration_seconds_sum"] > 0

    manual = (PROJECT / "docs/operations.md").read_text()
    for family in re.findall(r"# TYPE (\S+)", Metrics(server).request("GET", "/metrics")[1]):
        assert f"`{family}`" in manual


def test_metrics_outlast_clients_that_stall_or_ask_amiss(start_server):
    metrics = Metrics(start_server("--metrics-listen", f"{HOST}:0"))
    stalled = [socket.create_connection((HOST, metrics.port)) for _ in range(40)]
    stalled[-1].sendall(b"\xff" * 20_000)
    assert metrics.request("GET", "/")[0] == 404
    assert metrics.request("DELETE", "/metrics")[0] == 405
    assert metrics.request("HEAD", "/metrics?x=1") == (200, "")
    assert metrics.read()["pergola_connections"] == 0


def test_there_is_one_listener_unless_metrics_are_asked_for(server):
    process = Path(f"/proc/{server.process.pid}")
    own = {str(descriptor.readlink()) for descriptor in (process / "fd").iterdir()}
    rows = [line.split() for line in (process / "net/tcp").read_text().splitlines()]
    addresses = [row[1] for row in rows if f"socket:[{row[9]}]" in own]
    assert addresses == [f"0100007F:{server.port:04X}"]
