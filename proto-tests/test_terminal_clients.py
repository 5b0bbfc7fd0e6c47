"""psql, pgcli, pgbench and pgbouncer."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pexpect
import psycopg
import pytest

import samples
from graphs import column, plants
from server import HOST, clean_environment, run, wait_until

VISITED = "MATCH (i:Insect)-[v:Visits]->(p:Plant) RETURN p.name, sum(v.times) AS n ORDER BY n"


def psql(server, script):
    result = server.psql("--no-align", "--set", "ON_ERROR_STOP=1", script=script)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def test_psql_defines_loads_and_queries_a_graph_that_survives_a_restart(server):
    (server.files / "towns.csv").write_text("Ash,10\nElm,20\n")
    (server.files / "roads.csv").write_text("Ash,Elm,2.5\n")
    script = """
        CREATE NODE TABLE Town (name STRING PRIMARY KEY, size INT64);
        CREATE REL TABLE Road (FROM Town TO Town, km DOUBLE);
        COPY Town FROM 'towns.csv';
        COPY Road FROM 'roads.csv';
        MATCH (t:Town) SET t.size = t.size + 1;
    """
    assert psql(server, script) == ["CREATE TABLE", "CREATE TABLE", "COPY 2", "COPY 1", "UPDATE 2"]
    server.restart()
    answer = psql(server, "MATCH (a)-[r:Road]->(b) RETURN a.name, r.km, b.size;")
    assert answer == ["a.name|r.km|b.size", "Ash|2.5|21", "(1 row)"]


def test_psql_shows_notices_and_points_at_errors(server, garden):
    script = "DROP TABLE Visits;\nMATCH (p:Plant)\nRETURN p.hieght;\nRETURN 7;"
    result = server.psql("--tuples-only", script=script)
    notice, error, line, caret, hint = result.stderr.splitlines()
    assert notice.startswith("NOTICE:") and "Visits" in notice
    assert error.startswith("ERROR:") and "hieght" in error
    assert line[caret.index("^") :].removeprefix("p.") == "hieght;"
    assert hint.startswith("HINT:") and "height" in hint
    assert result.stdout.split()[-1] == "7"


def test_psql_variables_are_only_values(server, garden):
    name = "it's \\"
    script = "BEGIN; CREATE (: Plant {name: :'name'}); COMMIT;"
    assert server.psql("--set", f"name={name}", script=script).stderr == ""
    assert name in plants(garden)


def test_psql_copies_every_type_out_and_in(server, db):
    db.execute(samples.table(samples.COMMON))
    db.execute(samples.create(samples.COMMON, 1, "%s"), samples.values(samples.COMMON))
    for options in ("", "(FORMAT csv, HEADER)", "(FORMAT binary)"):
        script = rf"""
            \copy Sample TO 'rows' {options}
            MATCH (s:Sample) DELETE s;
            \copy Sample FROM 'rows' {options}
        """
        assert psql(server, script) == ["COPY 1", "DELETE 1", "COPY 1"]
        rows = db.execute(samples.match(samples.COMMON)).fetchall()
        assert rows == [tuple(samples.values(samples.COMMON))]


def test_psql_describes_a_query_and_fetches_by_cursor(server, garden):
    described = psql(server, "MATCH (p:Plant) RETURN p.height AS h, p \\gdesc")
    assert described[1:3] == ["h|double precision", "p|json"]
    fetched = psql(server, "\\set FETCH_COUNT 2\nSELECT name FROM Plant ORDER BY name;")
    assert fetched == ["name", "Fern", "Rose", "Sage", "(3 rows)"]


def test_psql_completes_names(server, garden):
    garden.execute("CREATE NODE TABLE trellis (id INT64 PRIMARY KEY, width DOUBLE)")
    environment = clean_environment() | {"TERM": "dumb", "PSQL_HISTORY": os.devnull}
    with pexpect.spawn("psql", ["--no-psqlrc", server.url], env=environment) as terminal:
        terminal.expect("pergola=[#>]")
        terminal.send("SELECT * FROM trel\t")
        terminal.expect("trellis")
        terminal.send("WHERE wi\t")
        terminal.expect("width")


def test_pgcli_queries_describes_and_completes(server, garden, tmp_path):
    environment = clean_environment() | {
        "HOME": str(tmp_path),
        "XDG_CONFIG_HOME": str(tmp_path),
        "TERM": "xterm",
        "PAGER": "cat",
        "PROMPT_TOOLKIT_NO_CPR": "1",
    }
    pgcli = str(Path(sys.executable).with_name("pgcli"))
    with pexpect.spawn(pgcli, [server.url], env=environment, dimensions=(50, 160)) as terminal:
        for typed, shown in [
            ("CREATE (:Plant {name: 'Oak'})", "INSERT 0 1"),
            (VISITED, r"Sage[^\n]*9"),
            ("MATCH (p:Plnat) RETURN p", "Did you mean"),
            (r"\dt", "Visits"),
            (r"\d Plant", "double precision"),
        ]:
            terminal.expect("pergola>")
            terminal.send(typed + "\r")
            terminal.expect(shown)
        terminal.expect("pergola>")
        terminal.send("SELECT * FROM Ins")
        terminal.expect("ect")
    # Its completer asks the catalog in the background, and only logs what fails.
    errors = [line for line in (tmp_path / "pgcli/log").read_text().splitlines() if "ERROR" in line]
    assert [line for line in errors if "Plnat" not in line] == []


@pytest.mark.parametrize("mode", ["simple", "extended", "prepared"])
def test_pgbench_counts_without_losing_an_update(server, garden, mode):
    script = server.files / "script"
    script.write_text(
        "\\set id random(1, 2)\n"
        "MATCH (i: Insect {id: :id})-[v: Visits]->(: Plant {name: 'Rose'})"
        " SET v.times = v.times + 1;\n"
        "SELECT name FROM Insect WHERE id = :id;\n"
    )
    result = run("pgbench", "-n", "-M", mode, "-c", "4", "-t", "10", "-f", script, server.url)
    assert "actually processed: 40/40" in result.stdout, result.stderr
    assert column(garden, "MATCH ()-[v:Visits]->() RETURN sum(v.times)") == [14 + 40]


@pytest.fixture
def pooled_url(server, tmp_path):
    """pgbouncer with one connection to the server, which it resets after each transaction."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    settings = tmp_path / "pgbouncer.ini"
    settings.write_text(
        f"[databases]\npergola = host={HOST} port={server.port} user=pergola pool_size=1\n"
        f"[pgbouncer]\nlisten_addr = {HOST}\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\nserver_reset_query_always = 1\n"
        # It refuses to run as root.
        + ("user = nobody\n" if os.geteuid() == 0 else "")
    )

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    with subprocess.Popen(["/usr/sbin/pgbouncer", "--quiet", settings]) as pgbouncer:
        try:
            wait_until(is_listening)
            yield f"postgresql://pergola@{HOST}:{port}/pergola"
        finally:
            pgbouncer.kill()


def test_pgbouncer_shares_one_connection(garden, pooled_url):
    with psycopg.connect(pooled_url) as first, psycopg.connect(pooled_url) as second:
        first.execute("SET TimeZone = 'Asia/Tokyo'")
        first.execute("CREATE (:Plant {name: %s})", ["Oak"])
        first.commit()
        assert column(second, "SHOW TimeZone") == ["UTC"]
        with pytest.raises(psycopg.errors.UniqueViolation):
            second.execute("CREATE (:Plant {name: 'Oak'})")
        second.rollback()
        assert column(first, "SHOW TimeZone") == ["Asia/Tokyo"]
        assert first.execute(VISITED).fetchall() == [("Rose", 5), ("Sage", 9)]
