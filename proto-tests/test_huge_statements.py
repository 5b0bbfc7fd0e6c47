"""A statement of any size or depth gets its answer or a named limit, and the server lives on."""

from collections.abc import Callable

import psycopg

from server import Connection

MANY = 100_000
# Past every limit on depth, and short of the limits on size, which would refuse it sooner.
SOME = 1_200

Shape = Callable[[int], str]


def nested(form: str, before: str, innermost: str, after: str) -> Shape:
    return lambda count: form.replace("…", before * count + innermost + after * count)


def chained(form: str, term: str, operator: str) -> Shape:
    return lambda count: form.replace("…", operator.join([term] * count))


def expressions(verb: str) -> list[Shape]:
    return [
        nested(f"{verb} …", "(", "1", ")"),
        nested(f"{verb} …", "(", "1", ""),
        nested(f"{verb} …", "abs(", "1", ")"),
        nested(f"{verb} …", "NOT ", "true", ""),
        nested(f"{verb} …", "- ", "1", ""),
        nested(f"{verb} …", "CAST(", "1", " AS INT)"),
        nested(f"{verb} …", "", "1", "::int8"),
        nested(f"{verb} …", "", "1", " IS NULL"),
        nested(f"{verb} …", "ARRAY[", "1", "]"),
        nested(f"{verb} …", "", "(ARRAY[1])", "[1]"),
        nested(f"{verb} CAST(NULL AS …)", "", "INT", "[]"),
        nested(f"{verb} …", "CASE WHEN true THEN ", "1", " END"),
        nested(f"{verb} '…'::json", "[", "1", "]"),
        nested(f"{verb} '…'::int8[]", "{", "1", "}"),
        nested("…", "EXPLAIN ", f"{verb} 1", ""),
        chained(f"{verb} …", "1", " + "),
        chained(f"{verb} …", "'a'", " || "),
        chained(f"{verb} …", "true", " AND "),
        chained(f"{verb} …", "false", " OR "),
        chained(f"{verb} CASE 1 … END", "WHEN 2 THEN 3", " "),
        chained("…", f"{verb} 1", " UNION ALL "),
        chained("…", f"{verb} 1", " UNION "),
    ]


CYPHER = [
    *expressions("RETURN"),
    nested("RETURN …", "[", "1", "]"),
    nested("RETURN …", "{a: ", "1", "}"),
    nested("RETURN CAST('…' AS INT64[][])", "[", "1", "]"),
    nested("RETURN 'a' =~ '…'", "(", "a", ")"),
    nested("MATCH (a) WHERE … RETURN 1", "EXISTS { MATCH (a) WHERE ", "true", " }"),
    nested("MATCH … RETURN 1", "", "(a: Plant)", "-[: Visits]-()"),
    chained("MATCH (a: Plant) WHERE … RETURN 1", "a.name = 'x'", " OR "),
    chained("MATCH (a: …) RETURN 1", "Plant", "|"),
    chained("WITH 1 AS a … RETURN a", "WITH a + 1 AS a", " "),
    chained("WITH 1 AS a … RETURN a", "WITH [a] AS a", " "),
    chained("MATCH (a: Plant) … RETURN 1", "MATCH (a)", " "),
]

SQL = [
    *expressions("SELECT"),
    chained("SELECT … IS DISTINCT FROM 1", "1", " + "),
    chained("SELECT (…) IS DISTINCT FROM true", "true", " OR "),
    chained("SELECT …", "true", " BETWEEN true AND "),
    nested("SELECT … IS DISTINCT FROM 1", "(", "1", ") + 1 + 1"),
    nested("SELECT …", "(SELECT ", "1", ")"),
    nested("SELECT * FROM …", "(SELECT * FROM ", "Plant", ") t"),
    nested("SELECT * FROM …", "(", "Plant", ")"),
    nested("SELECT '…'::jsonb", '{"a": ', "1", "}"),
    nested("SELECT 'a' ~ '…'", "(", "a", ")"),
    chained("SELECT 1 FROM Plant WHERE …", "name = 'x'", " OR "),
    chained("SELECT 1 FROM Plant WHERE …", "name <> 'x'", " AND "),
    chained("SELECT coalesce(…) FROM Plant", "name", ", "),
    lambda count: "SELECT 1 FROM " + ", ".join(f"(SELECT 1) t{n}" for n in range(count)),
    lambda count: (
        "WITH t0 AS (SELECT 1)"
        + "".join(f", t{n + 1} AS (SELECT * FROM t{n})" for n in range(count))
        + f" SELECT * FROM t{count}"
    ),
]


def state_of(db: Connection, text: str) -> str:
    result = db.pgconn.exec_(text.encode())
    assert db.pgconn.status == psycopg.pq.ConnStatus.OK, f"the server died of {text[:60]}"
    return (result.error_field(psycopg.pq.DiagnosticField.SQLSTATE) or b"00000").decode()


def test_deep_and_long_statements_are_answered_or_refused(garden: Connection) -> None:
    garden.execute("SET statement_timeout = '1s'")
    texts = (shape(count) for shape in CYPHER + SQL for count in (SOME, MANY))
    outcomes = [(state_of(garden, text), len(text), text[:60]) for text in texts]
    # An answer, a limit of size or time, or a fault that is found before any limit is reached.
    orderly = ("00", "54", "57", "42", "22", "0A")
    assert [outcome for outcome in outcomes if not outcome[0].startswith(orderly)] == []
    assert garden.execute("RETURN 1").fetchall() == [(1,)]


def test_long_lists_and_scripts_work(db: Connection) -> None:
    db.execute("CREATE NODE TABLE Item (id INT64 PRIMARY KEY, twice INT64)")
    script = "; ".join(f"CREATE (: Item {{id: {n}, twice: {2 * n}}})" for n in range(1000))
    db.execute(script.encode())
    thirds = list(range(0, 30_000, 3))
    listed = ", ".join(map(str, thirds))
    for column in "id", "twice":
        for query, parameters in [
            (f"MATCH (i: Item) WHERE i.{column} IN [{listed}] RETURN count(*)", None),
            (f"MATCH (i: Item) WHERE i.{column} IN %s RETURN count(*)", [thirds]),
            (f"SELECT count(*) FROM Item WHERE {column} IN ({listed})", None),
            (f"SELECT count(*) FROM Item WHERE {column} = ANY(%s)", [thirds]),
        ]:
            assert db.execute(query.encode(), parameters).fetchall() == [(334,)]
