"""Every type on the wire, in both formats, as results and as parameters."""

from datetime import time
from decimal import Decimal

import psycopg
import pytest
from psycopg.types.json import Json

import samples
from raw import SYNC, bind, execute, logged_in, parse, query
from samples import ALL, COMMON, NESTED, OTHER_SCALARS

TEXTS = [sample.text.encode() for sample in ALL]


@pytest.fixture
def client(server, db):
    """A raw client, on a table with one row of samples."""
    db.execute(samples.table(ALL))
    client = logged_in(server.port)
    answer = client.ask(parse(samples.create(ALL, 1, "${}")), bind(*TEXTS), execute(), SYNC)
    assert answer.tags == ["INSERT 0 1"], answer.error
    return client


def test_what_is_sent_can_be_sent_back(client):
    binary = client.ask(parse(samples.match(ALL)), bind(results=[1]), execute(), SYNC).rows[0]
    client.ask(parse(samples.create(ALL, 2, "${}")), bind(*binary, formats=[1]), execute(), SYNC)
    client.ask(query("CREATE (:Sample {id: 3})"))
    assert client.ask(query(samples.match(ALL))).rows == [TEXTS, TEXTS, [None] * len(ALL)]


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg_reads_every_type(client, db, binary):
    cursor = db.execute(samples.match(ALL), binary=binary)
    assert cursor.fetchall() == [tuple(samples.values(ALL))]
    for sample, column in zip(ALL, cursor.description, strict=True):
        known = db.adapters.types[sample.pg_type.lstrip("_")]
        assert column.type_code == (known.array_oid if sample.pg_type[0] == "_" else known.oid)
    price = next(column for column in cursor.description if column.name == "s.price")
    assert (price.precision, price.scale) == (12, 3)


@pytest.mark.parametrize("placeholder", ["%t", "%b"])
def test_psycopg_writes_every_type(db, placeholder):
    db.execute(samples.table(ALL))
    values = samples.values(COMMON + OTHER_SCALARS) + [Json(sample.value) for sample in NESTED]
    db.execute(samples.create(ALL, 1, placeholder), values)
    assert db.execute(samples.match(ALL)).fetchall() == [tuple(samples.values(ALL))]


def test_nodes_rels_and_paths_are_json(garden):
    moth, visit, rose, path, identity = garden.execute(
        "MATCH p = (i:Insect {id: 2})-[v:Visits]->(r:Plant) RETURN i, v, r, p, id(i)"
    ).fetchone()
    assert moth == {"_id": identity, "_label": "Insect", "id": 2, "name": "Moth"}
    ends = {"_src": identity, "_dst": rose["_id"]}
    assert visit == {"_id": visit["_id"], "_label": "Visits", "times": 1} | ends
    assert [node["_id"] for node in path["_nodes"]] == [identity, rose["_id"]]
    assert path["_rels"] == [visit]


def test_time_zone_applies_to_results_and_parameters(server):
    client = logged_in(server.port, TimeZone="America/New_York")
    times = bind(b"2024-01-01 12:00Z", b"2024-07-01 12:00")
    answer = client.ask(parse("RETURN $1, $2", oids=[1184, 1184]), times, execute(), SYNC)
    assert answer.rows == [[b"2024-01-01 07:00:00-05", b"2024-07-01 12:00:00-04"]]


def test_a_numeric_parameter_keeps_its_digits(garden):
    exact = Decimal("12345678901234567890.000000001")
    for placeholder in ("%t", "%b"):
        assert garden.execute(f"RETURN {placeholder}", [exact]).fetchone() == (exact,)
    more = "MATCH ()-[v:Visits]->() WHERE v.times > %s RETURN count(*)"
    assert garden.execute(more, [Decimal("3.9")]).fetchone() == (2,)


@pytest.mark.parametrize("placeholder", ["%t", "%b"])
@pytest.mark.parametrize("value", [time(10, 30, 0, 5), [time(10), None]])
def test_a_time_is_a_parameter_of_sql(db, placeholder, value):
    assert db.execute(f"SELECT {placeholder}", [value]).fetchone() == (value,)


@pytest.mark.parametrize(
    ("declared", "use", "argument", "expected"),
    [
        ("", "$1::time", "'10:30'", "10:30:00"),
        ("(time without time zone)", "$1", "'10:30'", "10:30:00"),
        ("(jsonb)", "$1 ->> 'a'", """'{"a": 1}'""", "1"),
        ("(VARCHAR(2))", "$1", "'long'", "long"),
        ("(int[])", "$1", "'{1,2}'", "{1,2}"),
        ("(numeric)", "$1", "-1.123456789012345678901", "-1.123456789012345678901"),
        ("(numeric(3, 1))", "$1", "1.50", "1.50"),
        ("", "$1::numeric", "1 + 0.00390625", "1.00390625"),
    ],
)
def test_prepare_and_execute_have_sqls_types(db, declared, use, argument, expected):
    db.execute(f"PREPARE p {declared} AS SELECT ({use})::text")
    assert db.execute(f"EXECUTE p({argument})").fetchone() == (expected,)


def test_a_bad_parameter_is_named(garden):
    with pytest.raises(psycopg.errors.InvalidTextRepresentation, match=r'\$2.*"tall"'):
        garden.execute("CREATE (:Plant {name: %s, height: %s})", ["Oak", "tall"])
    with pytest.raises(psycopg.errors.DatetimeFieldOverflow):
        garden.execute("RETURN date('2020-01-01') < %s", ["2021-02-29"])
