"""psql, pgcli, pgbench and pgbouncer."""

import os
import re
import sys
from pathlib import Path

import pexpect
import psycopg
import pytest

import samples
from graphs import COLUMNS, column, plants
from samples import COMMON
from server import clean_environment, run, wait_until

VISITED = "MATCH (i:Insect)-[v:Visits]->(p:Plant) RETURN p.name, sum(v.times) AS n ORDER BY n"


def psql(server, script, *options):
    result = server.psql("--no-align", "--set", "ON_ERROR_STOP=1", *options, script=script)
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


def test_psql_variables_of_each_type_in_both_languages(server, db):
    variables = [f"--set=v{n}={sample.text}" for n, sample in enumerate(COMMON, 1)]
    statements = [
        samples.table(COMMON),
        samples.create(COMMON, 1, samples.casts(COMMON, ":'v{}'")),
        samples.insert(COMMON, 2, ":'v{}'"),
        "BEGIN; MATCH (s:Sample) DELETE s; ROLLBACK",
        samples.match(COMMON),
        samples.select(COMMON),
    ]
    shown = psql(server, ";\n".join(statements), "--quiet", "--tuples-only", *variables)
    assert shown == ["|".join(sample.text for sample in COMMON)] * 4
    assert samples.stored(db, COMMON) == [samples.values(COMMON)] * 2


def test_psql_copies_every_type_out_and_in(server, db):
    db.execute(samples.table(COMMON))
    db.execute(samples.create(COMMON, 1, "%s"), samples.values(COMMON))
    for options in ("", "(FORMAT csv, HEADER)", "(FORMAT binary)"):
        script = rf"""
            \copy Sample TO 'rows' {options}
            MATCH (s:Sample) DELETE s;
            \copy Sample FROM 'rows' {options}
        """
        assert psql(server, script) == ["COPY 1", "DELETE 1", "COPY 1"]
        rows = db.execute(samples.match(COMMON)).fetchall()
        assert rows == [tuple(samples.values(COMMON))]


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


@pytest.fixture
def pgcli(server, garden, tmp_path):
    environment = clean_environment() | {
        "HOME": str(tmp_path),
        "XDG_CONFIG_HOME": str(tmp_path),
        "TERM": "xterm",
        "PAGER": "cat",
        "PROMPT_TOOLKIT_NO_CPR": "1",
    }
    program = str(Path(sys.executable).with_name("pgcli"))
    options = {"env": environment, "dimensions": (50, 600), "encoding": "utf-8"}
    with pexpect.spawn(program, [server.url], **options) as terminal:
        yield terminal


def enter(pgcli, statement, shown):
    pgcli.expect("pergola>")
    # As a paste, so that it does not complete and redraw after each letter.
    pgcli.send(f"\x1b[200~{statement}\x1b[201~\r")
    pgcli.expect(shown)


def test_pgcli_queries_describes_and_completes(pgcli, tmp_path):
    enter(pgcli, "CREATE (:Plant {name: 'Oak'})", "INSERT 0 1")
    enter(pgcli, VISITED, r"Sage[^\n]*9")
    enter(pgcli, "MATCH (p:Plnat) RETURN p", "Did you mean")
    enter(pgcli, r"\dt", "Visits")
    enter(pgcli, r"\d Plant", "double precision")
    pgcli.expect("pergola>")
    pgcli.send("SELECT * FROM Ins")

    def offers_the_table():
        # It reads the catalog in the background, so the last letter is typed again until it has.
        pgcli.send("\x7fs")
        return pgcli.expect([pexpect.TIMEOUT, '"Insect"'], timeout=1)

    wait_until(offers_the_table)
    # Some failures of its catalog queries are only logged.
    errors = [line for line in (tmp_path / "pgcli/log").read_text().splitlines() if "ERROR" in line]
    assert [line for line in errors if "Plnat" not in line] == []


def test_pgcli_literals_of_each_type_in_both_languages_and_transactions(pgcli, db):
    # It binds no parameters.
    literals = [sample.literal for sample in COMMON]
    enter(pgcli, samples.table(COMMON), "CREATE TABLE")
    enter(pgcli, "BEGIN", "Time: ")
    enter(pgcli, samples.create(COMMON, 1, samples.casts(COMMON, literals)), "INSERT 0 1")
    enter(pgcli, samples.insert(COMMON, 2, literals), "INSERT 0 1")
    assert samples.stored(db, COMMON) == []
    enter(pgcli, "COMMIT", "Time: ")
    enter(pgcli, "BEGIN; CREATE (:Sample {id: 3})", "INSERT 0 1")
    enter(pgcli, "ROLLBACK", "Time: ")

    as_python = ("flag", "span", "numbers", "tags")
    cells = (str(s.value) if s.column in as_python else s.text for s in COMMON)
    row = r" +\| +".join(map(re.escape, cells))
    for query in (samples.match(COMMON), samples.select(COMMON)):
        enter(pgcli, query, f"{row}.*{row}.*SELECT 2")
    assert samples.stored(db, COMMON) == [samples.values(COMMON)] * 2


@pytest.fixture(params=["simple", "extended", "prepared"])
def mode(request):
    return request.param


def pgbench(server, mode, script, *options):
    """Runs the script once."""
    return run(
        "pgbench", "-n", "-M", mode, "-t", "1", "-f", "-", *options, server.url, input=script
    )


def test_pgbench_variables_of_each_type_in_both_languages(server, db, mode):
    # In the simple mode it writes a variable into the statement as it is. The others bind it.
    texts = [s.cast(s.literal) if mode == "simple" else s.text for s in COMMON]
    variables = [f"--define=v{n}={text}" for n, text in enumerate(texts, 1)]
    same = " AND ".join(f"s.{sample.column} = :v{n}" for n, sample in enumerate(COMMON, 1))
    # It prints no rows, so the queries count those that equal the variables.
    script = rf"""
        {samples.table(COMMON)};
        {samples.create(COMMON, 1, ":v{}")};
        {samples.insert(COMMON, 2, ":v{}")};
        INSERT INTO Sample (id) VALUES (3);
        MATCH (s: Sample) WHERE {same} RETURN count(*) AS by_cypher \gset
        SELECT count(*) AS by_sql FROM Sample s WHERE {same} \gset
        DELETE FROM Sample WHERE id = 3;
        \shell echo found :by_cypher :by_sql
    """
    result = pgbench(server, mode, script, *variables)
    assert result.returncode == 0, result.stderr
    assert "found 2 2" in result.stdout.splitlines()
    assert samples.stored(db, COMMON) == [samples.values(COMMON)] * 2


def test_pgbench_browses_and_loses_only_the_transaction_that_fails(server, garden, mode):
    script = rf"""
        {COLUMNS} DESC LIMIT 1 \gset
        \shell echo found :column_name :data_type
        BEGIN;
        CREATE (: Plant {{name: 'Oak'}});
        COMMIT;
        BEGIN;
        CREATE (: Plant {{name: 'Elm'}});
        CREATE (: Plant {{name: 'Rose'}});
        COMMIT;
    """
    result = pgbench(server, mode, script)
    assert "found height double precision" in result.stdout.splitlines()
    assert result.returncode == 2 and re.search("ERROR: .*Rose", result.stderr)
    assert plants(garden) == ["Fern", "Oak", "Rose", "Sage"]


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
