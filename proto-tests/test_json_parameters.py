"""JSON parameters through drivers. `conformance/projection/json_parameters.slt` has the rules."""

import asyncio
import json
import random
import struct
from decimal import Decimal

import asyncpg
import pytest
from psycopg.types.json import Json, Jsonb

from graphs import plants
from raw import SYNC, bind, describe, execute, logged_in, parse
from server import HOST

WAYS = [Json, Jsonb, json.dumps, lambda rows: list(map(Jsonb, rows))]


def test_a_list_of_maps_is_a_parameter_however_the_driver_sends_it(garden):
    merge = "UNWIND %s AS row MERGE (p:Plant {name: row.name}) SET p.height = row.height"
    for number, wrap in enumerate([Json, Jsonb, json.dumps, lambda rows: list(map(Jsonb, rows))]):
        rows = [{"name": "Rose", "height": number + 0.5}, {"name": f"New {number}", "extra": 1}]
        garden.execute(merge, [wrap(rows)])
        height = garden.execute("MATCH (p:Plant {name: 'Rose'}) RETURN p.height").fetchone()
        assert height == (number + 0.5,)
        assert f"New {number}" in plants(garden)


@pytest.mark.parametrize("wrap", [Json, Jsonb, json.dumps])
def test_json_rows_set_the_properties_that_they_have(garden, wrap):
    rows = [{"name": "Rose", "height": 4}, {"name": "Sage"}, {"name": "Hop", "height": 7.5}]
    garden.execute("UNWIND %s AS row MERGE (p:Plant {name: row.name}) SET p += row", [wrap(rows)])
    heights = dict(garden.execute("MATCH (p:Plant) RETURN p.name, p.height").fetchall())
    assert heights == {"Fern": 0.5, "Hop": 7.5, "Rose": 4.0, "Sage": 0.75}


@pytest.mark.parametrize("wrap", [Json, Jsonb])
@pytest.mark.parametrize("values", [[1, None], [0.5], ["it's"], [[1], [2, 3]], [{"a": True}], []])
def test_a_json_list_takes_its_type_from_its_values(db, wrap, values):
    found = db.execute("UNWIND %s AS x RETURN x", [wrap(values)])
    assert [value for (value,) in found] == values


@pytest.mark.parametrize("wrap", WAYS)
@pytest.mark.parametrize("binary", [False, True])
def test_a_prepared_statement_follows_each_batchs_types(db, wrap, binary):
    text = "UNWIND %s AS r RETURN r.a + r.b"
    for a, b in (9, 10), (0.5, 1), ("x", "y"), ([1], [2]), (9, 10):
        found = db.execute(text, [wrap([{"a": a, "b": b}])], prepare=True, binary=binary)
        assert found.fetchall() == [(a + b,)]


@pytest.mark.parametrize("wrap", WAYS[:3])
def test_sql_sees_the_types_of_the_values(db, wrap):
    text = "SELECT total * 2 FROM cypher($$ UNWIND $1 AS r RETURN r.a + r.b AS total $$, %s)"
    for a, b in (9, 10), (0.5, 1):
        found = db.execute(text, [wrap([{"a": a, "b": b}])], prepare=True)
        assert found.fetchall() == [(2 * (a + b),)]


def test_a_number_without_a_type_keeps_its_fraction(db):
    assert db.execute("RETURN %s / %s, 3 < %s", ["3.0", "4.0", "3.25"]).fetchone() == (0.75, True)
    price = "RETURN CAST('20.00' AS DECIMAL(4, 2)) > %s"
    assert db.execute(price, ["19.995"]).fetchone() == (True,)


def test_a_client_that_asks_first_gets_the_columns_that_it_was_told(server, db):
    db.execute("CREATE NODE TABLE Quiz(id INT64 PRIMARY KEY, share DOUBLE)")
    save = "UNWIND $1 AS r CREATE (q:Quiz {id: r.id, share: r.a + r.b}) RETURN "

    async def work():
        link = await asyncpg.connect(host=HOST, port=server.port, user="pergola")
        rows = await link.fetch(save + "q.share", '[{"id": 1, "a": 0.5, "b": 1}]')
        assert [tuple(row) for row in rows] == [(1.5,)]
        sums = await link.fetch("UNWIND $1 AS r RETURN r.a + r.b", '[{"a": 9, "b": 10}]')
        assert sums[0][0] == "19"
        divide = "UNWIND $1 AS r CREATE (:Quiz {id: r.id}) RETURN r.a / r.b AS share"
        assert await link.fetchval(divide, '[{"id": 2, "a": 8.0, "b": 4.0}]') == 2
        with pytest.raises(asyncpg.NumericValueOutOfRangeError, match="share.*0.75"):
            await link.fetch(divide, '[{"id": 3, "a": 3.0, "b": 4.0}]')
        with pytest.raises(asyncpg.IndeterminateDatatypeError):
            await link.fetch("UNWIND $1 AS x RETURN x", [1])
        with pytest.raises(asyncpg.InvalidCachedStatementError):
            await link.fetch("WITH $1 AS r WHERE r.a > 0 RETURN r.*", '{"a": 1, "b": 2}')
        await link.close()

    asyncio.run(work())
    assert db.execute("SELECT id FROM Quiz ORDER BY id").fetchall() == [(1,), (2,)]


def test_a_client_that_asks_once_keeps_getting_those_columns(server):
    """pgjdbc does this, and would read a DOUBLE's bytes as an integer."""
    client = logged_in(server.port)
    client.ask(parse("RETURN $1.a", "s", oids=[114]), SYNC)

    def run(document, *asking):
        return client.ask(bind(document, statement="s", results=[1]), *asking, execute(), SYNC)

    assert run(b'{"a": 0.5}', describe("P")).rows == [[struct.pack(">d", 0.5)]]
    assert run(b'{"a": 2}').rows == [[struct.pack(">d", 2)]]
    assert run(b'{"a": 2}', describe("P")).rows == [[struct.pack(">q", 2)]]
    assert run(b'{"a": 0.5}').error["C"] == "22003"


def random_document(pick, depth):
    kinds = ["null", "bool", "integer", "fraction", "string"] + ["array", "object"] * depth
    match pick.choice(kinds):
        case "null":
            return None
        case "bool":
            return pick.random() < 0.5
        case "integer":
            return pick.choice([0, -7, 2**53 + 1, 2**64])
        case "fraction":
            return pick.choice([0.1, -2.5, 1 / 3])
        case "string":
            return pick.choice(["", "9", "true", "[1]", 'a "b"', "2024-01-01"])
        case "array":
            return [random_document(pick, depth - 1) for _ in range(pick.randrange(4))]
        case _:
            keys = pick.sample(["a", "b", "c d", "<present>"], pick.randrange(4))
            return {key: random_document(pick, depth - 1) for key in keys}


def without_null_members(value):
    if isinstance(value, dict):
        return {k: without_null_members(v) for k, v in value.items() if v is not None}
    return [without_null_members(item) for item in value] if isinstance(value, list) else value


def test_any_document_comes_back_with_every_value(server):
    client, pick = logged_in(server.port), random.Random(1)
    for _ in range(300):
        sent = json.dumps({"v": [random_document(pick, 3) for _ in range(3)]})
        text = "WITH DISTINCT $1 AS document RETURN document"
        answer = client.ask(parse(text, oids=[114]), bind(sent.encode()), execute(), SYNC)
        assert answer.rows, (sent, answer.error)
        back, sent = (json.loads(one, parse_float=Decimal) for one in (answer.rows[0][0], sent))
        assert without_null_members(back) == without_null_members(sent)
