"""psycopg 2 and 3, pg8000 and asyncpg, and psycopg through pgbouncer."""

import asyncio

import asyncpg
import pg8000.dbapi
import psycopg
import psycopg2
import psycopg2.extras
import pytest

import samples
from graphs import COLUMNS, ENDLESS_WORK, NUMBERS, PLANT_COLUMNS, plants
from samples import ALL, COMMON
from server import HOST

NAMES = "MATCH (p:Plant) RETURN p.name ORDER BY p.name"

DRIVERS = {
    "psycopg": lambda server: psycopg.connect(server.url),
    "psycopg2": lambda server: psycopg2.connect(server.url),
    "pg8000": lambda server: pg8000.dbapi.connect("pergola", host=HOST, port=server.port),
}
psycopg2.extras.register_uuid()


@pytest.fixture(params=[*DRIVERS, "pgbouncer"])
def connection(request, server, garden):
    if request.param == "pgbouncer":
        # A prepared statement would not outlive the pool's reset.
        connection = psycopg.connect(request.getfixturevalue("pooled_url"), prepare_threshold=None)
    else:
        connection = DRIVERS[request.param](server)
    yield connection
    connection.close()


def rows(cursor, *statement):
    cursor.execute(*statement)
    plain = lambda value: bytes(value) if isinstance(value, memoryview) else value  # noqa: E731
    return [tuple(map(plain, row)) for row in cursor.fetchall()]


def sqlstate(error):
    """Each driver keeps it in a place of its own."""
    return getattr(error, "sqlstate", None) or getattr(error, "pgcode", None) or error.args[0]["C"]


def test_parameters_of_each_type_in_both_languages(connection):
    cursor, values = connection.cursor(), samples.values(COMMON)
    cursor.execute(samples.table(COMMON))
    cursor.execute(samples.create(COMMON, 1, "%s"), values)
    cursor.execute(samples.insert(COMMON, 2, "%s"), values)
    assert rows(cursor, samples.match(COMMON)) == [tuple(values)] * 2
    assert rows(cursor, samples.select(COMMON)) == [tuple(values)] * 2


def test_transactions_errors_row_counts_and_browsing(connection, garden):
    cursor = connection.cursor()
    cursor.executemany("CREATE (:Plant {name: %s})", [["Oak"], ["Elm"]])
    cursor.execute("MATCH (p:Plant) WHERE p.height > %s SET p.height = 1", [0.6])
    assert cursor.rowcount == 2
    assert "Oak" not in plants(garden)
    connection.commit()
    assert "Oak" in plants(garden)

    cursor.execute("CREATE (:Plant {name: 'Ash'})")
    with pytest.raises(Exception, match="Oak") as caught:
        cursor.execute("CREATE (:Plant {name: %s})", ["Oak"])
    assert sqlstate(caught.value) == "23505"
    connection.rollback()
    assert ("Ash",) not in rows(cursor, NAMES)
    assert rows(cursor, COLUMNS) == PLANT_COLUMNS


def test_a_parameter_is_only_ever_a_value(connection):
    cursor, values = connection.cursor(), ("ends in \\", "' MATCH (n) DETACH DELETE n //")
    for setting in ("on", "off"):
        cursor.execute(f"SET standard_conforming_strings = {setting}")
        assert rows(cursor, "RETURN %s AS a, %s AS b", values) == [values]
        assert rows(cursor, "SELECT %s AS a, %s AS b", values) == [values]


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_a_named_cursor_fetches_in_parts(server, garden, driver):
    with DRIVERS[driver](server) as connection, connection.cursor("c") as cursor:
        cursor.execute("MATCH (p:Plant) WHERE p.height > %s RETURN p.name ORDER BY p.name", [0])
        assert cursor.fetchmany(2) == [("Fern",), ("Rose",)]
        assert cursor.fetchall() == [("Sage",)]


def test_psycopg_prepares_pipelines_and_nests_transactions(garden):
    with garden.pipeline():
        found = [
            garden.execute("MATCH (i:Insect {id: %s}) RETURN i.name", [n % 2 + 1], prepare=True)
            for n in range(8)
        ]
    assert [cursor.fetchone() for cursor in found] == [("Bee",), ("Moth",)] * 4
    with garden.transaction():
        garden.execute("CREATE (:Plant {name: 'Oak'})")
        with garden.transaction(force_rollback=True):
            garden.execute("CREATE (:Plant {name: 'Elm'})")
    assert plants(garden) == ["Fern", "Oak", "Rose", "Sage"]


def with_asyncpg(server, test):
    async def main():
        connection = await asyncpg.connect(server.url)
        try:
            await test(connection)
        finally:
            await connection.close()

    asyncio.run(main())


def test_asyncpg_sends_each_type_as_the_server_describes_it(server):
    async def test(connection):
        # It takes and gives json as text.
        values = [sample.text if sample.pg_type == "json" else sample.value for sample in ALL]
        await connection.execute(samples.table(ALL))
        assert await connection.execute(samples.create(ALL, 1, "${}"), *values) == "INSERT 0 1"
        assert await connection.execute(samples.insert(ALL, 2, "${}"), *values) == "INSERT 0 1"
        for query in (samples.match(ALL), samples.select(ALL)):
            assert [list(row) for row in await connection.fetch(query)] == [values] * 2

    with_asyncpg(server, test)


def test_asyncpg_transactions_cursors_copy_and_ddl(server, garden):
    async def test(connection):
        with pytest.raises(asyncpg.UniqueViolationError):
            await connection.executemany("CREATE (:Plant {name: $1})", [["Oak"], ["Rose"]])
        async with connection.transaction():
            await connection.copy_records_to_table("Plant", records=[("Elm", 30.0)])
            names = [row[0] async for row in connection.cursor(NAMES, prefetch=3)]
            assert names == ["Elm", "Fern", "Rose", "Sage"]
            cursor = await connection.cursor(NAMES)
            assert await cursor.forward(2) == 2
            assert tuple(await cursor.fetchrow()) == ("Rose",)
            assert await cursor.forward(5) == 1
        assert [tuple(row) for row in await connection.fetch(COLUMNS)] == PLANT_COLUMNS

        bee = "MATCH (i:Insect {id: $1}) RETURN i.*"
        assert tuple(await connection.fetchrow(bee, 1)) == (1, "Bee")
        await connection.execute("ALTER TABLE Insect ADD legs INT64 DEFAULT 6")
        assert tuple(await connection.fetchrow(bee, 1)) == (1, "Bee", 6)

    with_asyncpg(server, test)


def test_asyncpg_pool_resets_a_connection_after_a_timeout(server, db):
    async def main():
        async with asyncpg.create_pool(server.url, min_size=1, max_size=1) as pool:
            with pytest.raises(TimeoutError):
                await pool.fetch(ENDLESS_WORK, timeout=0.3)
            assert await pool.fetchval("RETURN 1") == 1

    db.execute(NUMBERS)
    asyncio.run(main())
