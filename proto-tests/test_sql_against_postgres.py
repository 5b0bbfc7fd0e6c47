"""SQL gives PostgreSQL's rows, column names, types and errors on the same data."""

import json
import random
import re
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import psycopg
import pytest

from postgres import running_postgres
from server import Connection, Server
from sql_samples import GENERATORS

GRAPH = """
CREATE NODE TABLE customer (id INT64 PRIMARY KEY, name STRING, city STRING, segment STRING,
    born DATE, signup TIMESTAMP, score DOUBLE, active BOOL, tags STRING[],
    profile STRUCT(plan STRING, seats INT64));
CREATE NODE TABLE product (sku STRING PRIMARY KEY, title STRING, category STRING,
    price DECIMAL(10, 2), weight FLOAT, stock INT32);
CREATE REL TABLE bought (FROM customer TO product, at TIMESTAMP_TZ, quantity INT32,
    paid DECIMAL(12, 2), channel STRING);
CREATE REL TABLE follows (FROM customer TO customer, since DATE);
"""
TABLES = """
CREATE TABLE customer (id bigint PRIMARY KEY, name text, city text, segment text,
    born date, signup timestamp, score float8, active bool, tags text[], profile json);
CREATE TABLE product (sku text PRIMARY KEY, title text, category text,
    price numeric(10, 2), weight real, stock int);
CREATE TABLE bought (_from bigint, _to text, at timestamptz, quantity int,
    paid numeric(12, 2), channel text);
CREATE TABLE follows (_from bigint, _to bigint, since date);
"""
FLOAT_TYPES = {700, 701}


def read_queries() -> list[str]:
    files = sorted((Path(__file__).parent / "sql").glob("*.sql"))
    lines = [line for file in files for line in file.read_text().splitlines()]
    return [line for line in lines if line and not line.startswith("--")]


def shop_rows() -> dict[str, list[tuple[Any, ...]]]:
    rng = random.Random(5)

    def or_null(value: object) -> object:
        return None if rng.random() < 0.12 else value

    customers = [
        (
            n,
            f"{rng.choice(['Ada', 'Bram', 'Dana', 'Ivo', 'Zoë', 'Ann'])} {n}",
            or_null(rng.choice(["Oslo", "Lima", "São Paulo", "Pune", ""])),
            rng.choice(["retail", "trade", "vip"]),
            or_null(date(1960, 1, 1) + timedelta(days=rng.randrange(16_000))),
            datetime(2023, 1, 1) + timedelta(milliseconds=rng.randrange(31_536_000_000)),
            or_null(round(rng.uniform(0, 100), 3)),
            or_null(rng.random() < 0.6),
            or_null(rng.sample(["vip", "new", "b2b", "two words"], rng.randrange(4))),
            json.dumps({"plan": rng.choice(["free", "pro"]), "seats": rng.randrange(4)}),
        )
        for n in range(1, 61)
    ]
    products = [
        (
            f"P-{n:02}",
            f"{rng.choice(['Red', 'Tall', '100%'])} {rng.choice(['lamp', 'saw', 'mug'])} {n}",
            rng.choice(["tools", "home", "garden"]),
            Decimal(rng.randrange(100, 20_000)) / 100,
            rng.randrange(1, 60) / 10,
            rng.choice([0, rng.randrange(40), rng.randrange(40)]),
        )
        for n in range(1, 26)
    ]
    bought = []
    for second in rng.sample(range(31_622_400), 300):
        product, quantity = rng.choice(products[:-2]), rng.randint(1, 5)
        at = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=second)
        channel = rng.choice(["web", "shop", "phone"])
        bought.append(
            (rng.randint(1, 52), product[0], at, quantity, product[3] * quantity, channel)
        )
    pairs = sorted({(rng.randint(1, 45), rng.randint(1, 60)) for _ in range(120)})
    follows = [(*pair, date(2024, 1, rng.randint(1, 31))) for pair in pairs]
    return {"customer": customers, "product": products, "bought": bought, "follows": follows}


def load(db: Connection, schema: str) -> Connection:
    db.execute(schema.encode())
    for table, rows in shop_rows().items():
        row = f"({', '.join(['%s'] * len(rows[0]))})"
        insert = f"INSERT INTO {table} VALUES {', '.join([row] * len(rows))}"
        db.execute(insert.encode(), [value for row in rows for value in row])
    return db


@pytest.fixture(scope="module")
def postgres() -> Iterator[Connection]:
    with running_postgres() as url, psycopg.connect(url, autocommit=True) as db:
        yield load(db, TABLES)


@pytest.fixture(scope="module")
def pergola(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Connection]:
    # Small batches, so that every operator sees several.
    server = Server(tmp_path_factory.mktemp("sql") / "server", ["--batch-rows", "50"])
    yield load(server.connect(), GRAPH)
    server.close()


def answer(db: Connection, query: str) -> Any:
    """The columns and the rows of the last statement as text, or else the SQLSTATE."""
    try:
        cursor = db.execute(query.encode(), prepare=False)
        while cursor.nextset():
            pass
        result = cursor.pgresult
    except psycopg.Error as error:
        print(error)
        return error.sqlstate
    finally:
        if re.match("SET|CREATE|SELECT set_config", query):
            db.execute("DISCARD ALL", prepare=False)
    assert result is not None

    def value(row: int, column: int) -> str:
        text = result.get_value(row, column)
        if text is None:
            return "NULL"
        # The order in which floats are added up is not fixed.
        return f"{float(text):.10g}" if result.ftype(column) in FLOAT_TYPES else repr(text.decode())

    columns = range(result.nfields)
    rows = [[value(row, column) for column in columns] for row in range(result.ntuples)]
    if not re.search(r"ORDER BY [^()]*(\(SELECT .*\)[^()]*)?$", query):
        rows.sort()
    return [(result.fname(column), result.ftype(column)) for column in columns], rows


@pytest.mark.parametrize("query", read_queries(), ids=lambda query: query[:70])
def test_same_answer(postgres: Connection, pergola: Connection, query: str) -> None:
    assert answer(pergola, query) == answer(postgres, query)


@pytest.mark.parametrize("generator", GENERATORS, ids=lambda generator: generator.__name__)
def test_same_answer_at_random(
    postgres: Connection, pergola: Connection, generator: Callable[[random.Random], str]
) -> None:
    rng = random.Random(13)
    for query in (generator(rng) for _ in range(200)):
        assert answer(pergola, query) == answer(postgres, query), query
