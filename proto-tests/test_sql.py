"""The catalog as psql shows it, and SQL at sizes that a conformance file cannot spell out."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from graphs import column


def shown(server, command):
    """psql's output, with runs of white space as one space."""
    result = server.psql("--no-align", "--tuples-only", "-c", command)
    assert (result.returncode, result.stderr) == (0, "")
    return " ".join(result.stdout.split())


@pytest.fixture
def described(garden):
    garden.execute("""
        CREATE REL TABLE GROUP Near (FROM Plant TO Plant, FROM Insect TO Plant);
        CREATE VIEW busy AS
            MATCH (i:Insect)-[v:Visits]->() RETURN i.name AS name, sum(v.times) AS n;
        CREATE SEQUENCE ticket START 7;
        COMMENT ON TABLE Plant IS 'It grows'
    """)


def test_psql_lists_and_describes_the_graph(server, described):
    expected = {
        r"\l": ["pergola|pergola|UTF8"],
        r"\dn": ["public|pergola"],
        r"\du": ["pergola|Superuser"],
        r"\dt+": ["public|Near_Insect_Plant|table", "public|Plant|table", "It grows"],
        r"\dv": ["public|Near|view|pergola public|busy|view"],
        r"\di": ["public|Insect_pkey|index|pergola|Insect"],
        r"\df upper": ["pg_catalog|upper|text|text|func"],
        r"\d plant": ["name|text||not null|", "height|double precision|||"],
        r"\d+ visits": ["_from|bigint||not null|", "times|bigint"],
        r"\d busy": ["name|text||| n|numeric(39,0)"],
        r"\d near": ["_from|text||| _to|text||| _from_table|text"],
        r"\d ticket": ["bigint|7|"],
        r"\sv busy": ["MATCH (i:Insect)"],
    }
    for command, parts in expected.items():
        output = shown(server, command)
        assert [part for part in parts if part not in output] == [], (command, output)


def test_psql_shows_keys_below_a_table(server, garden):
    output = server.psql("-c", r"\d (plant|visits)").stdout
    assert '"Plant_pkey" PRIMARY KEY, hash (name)' in output
    assert '"Visits__from_fkey" FOREIGN KEY (_from) REFERENCES "Insect"(id)' in output
    assert "Referenced by:" in output


def test_psql_lists_what_a_graph_does_not_have(server, described):
    kinds = "a b+ c C d D es ew f L O o p Rp Rs T u x X y"
    result = server.psql(script="\n".join(rf"\d{kind}" for kind in kinds.split()))
    assert (result.returncode, result.stderr) == (0, "")


def test_pg_depend_ties_keys_to_their_columns_and_indexes(garden):
    of_keys = """SELECT conname, refobjid::regclass::text, refobjsubid, deptype
                 FROM pg_depend JOIN pg_constraint k ON objid = k.oid
                 WHERE classid = 'pg_constraint'::regclass
                   AND conname IN ('Plant_pkey', 'Visits__to_fkey') ORDER BY 1, 2"""
    assert garden.execute(of_keys).fetchall() == [
        ("Plant_pkey", '"Plant"', 1, "a"),
        ("Visits__to_fkey", '"Plant"', 1, "n"),
        ("Visits__to_fkey", '"Plant_pkey"', 0, "n"),
        ("Visits__to_fkey", '"Visits"', 2, "a"),
    ]
    of_index = """SELECT conname, deptype FROM pg_depend JOIN pg_constraint k ON refobjid = k.oid
                  WHERE objid = '"Plant_pkey"'::regclass"""
    assert garden.execute(of_index).fetchall() == [("Plant_pkey", "i")]


def test_the_text_of_cypher_may_be_a_parameter(garden):
    query = "SELECT * FROM cypher(%s, %s)"
    tall = "MATCH (p:Plant) WHERE p.height > $1 RETURN p.name AS name, p.height AS height"
    cursor = garden.execute(query, [tall, 1.5])
    assert [each.name for each in cursor.description] == ["name", "height"]
    assert cursor.fetchall() == [("Rose", 3.0)]
    assert garden.execute(query, ["RETURN $1 + 1", 41]).fetchall() == [(42,)]


def test_a_large_table_gives_the_same_answers_on_all_cores(db):
    db.execute("CREATE NODE TABLE N (id INT64 PRIMARY KEY)")
    db.execute("INSERT INTO n SELECT generate_series(1, 60000)")
    assert db.execute("""
        SELECT a.id % 3, count(*), (SELECT max(id) FROM n WHERE id < 10), sum(b.id)
        FROM n a JOIN n b ON b.id = a.id + 59994 GROUP BY 1 ORDER BY 1 DESC
    """).fetchall() == [(2, 2, 9, 119_995), (1, 2, 9, 119_993), (0, 2, 9, 119_997)]
    lonely = "SELECT id FROM n a WHERE NOT EXISTS (SELECT 1 FROM n WHERE id = a.id + 1)"
    assert column(db, lonely) == [60_000]


def test_long_lists_and_chains_work(db):
    assert column(db, f"SELECT 7 IN ({', '.join(map(str, range(10_000)))})") == [True]
    chain = " OR ".join(f"x = {n}" for n in range(2000))
    assert column(db, f"SELECT x FROM generate_series(1999, 2001) x WHERE {chain}") == [1999]
    terms = " UNION ALL ".join(["SELECT 1"] * 300)
    assert column(db, f"SELECT count(*) FROM ({terms}) ones") == [300]
    assert column(db, "SELECT " + "x + " * 300 + "x FROM generate_series(1, 1) x") == [301]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT " + "(" * 50_000 + "1" + ")" * 50_000,
        "SELECT " + "abs(" * 5000 + "1" + ")" * 5000,
        "SELECT " + "1 + " * 40_000 + "1",
        "SELECT " + "1 + " * 100_000 + "1",
        "SELECT 1" + "::int" * 40_000,
        "SELECT 1 " + "EXCEPT SELECT 1 " * 10_000,
        "SELECT " + "(SELECT " * 1000 + "1" + ")" * 1000,
        "SELECT " + "(" * 40 + "1" + " BETWEEN 0 AND 2)::int" * 40,
    ],
    ids=lambda query: f"{query[:20]}{len(query)}",
)
def test_what_nests_too_deeply_is_refused(db, query):
    with pytest.raises(psycopg.errors.StatementTooComplex):
        db.execute(query)
    assert column(db, "SELECT 1") == [1]


def test_concurrent_upserts_lose_nothing(server, db):
    db.execute("CREATE NODE TABLE Tally (k INT64 PRIMARY KEY, n INT64)")
    upsert = "INSERT INTO tally VALUES (%s, 1) ON CONFLICT (k) DO UPDATE SET n = tally.n + 1"

    def count(connection):
        for n in range(12):
            connection.execute(upsert, [n % 3])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, [server.connect() for _ in range(4)]))
    assert column(db, "SELECT n FROM tally") == [16, 16, 16]
