"""SQLAlchemy, pandas and ADBC."""

import adbc_driver_postgresql.dbapi as adbc
import pandas
import pyarrow
import pytest
import sqlalchemy as sa

import samples
from graphs import COLUMNS, PLANT_COLUMNS, plants
from samples import COMMON

VISITS = "MATCH (i:Insect)-[v:Visits]->() RETURN i.name AS insect, v.times AS times ORDER BY times"
PARAMETERS = {f"v{n}": sample.value for n, sample in enumerate(COMMON, 1)}


@pytest.fixture
def engine(server, garden):
    engine = sa.create_engine(server.url.replace("postgresql", "postgresql+psycopg"))
    yield engine
    engine.dispose()


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2", "pg8000"])
def test_sqlalchemy_reflects_tables_and_keys(server, garden, driver):
    engine = sa.create_engine(server.url.replace("postgresql", f"postgresql+{driver}"))
    metadata = sa.MetaData()
    metadata.reflect(engine)
    assert set(metadata.tables) == {"Plant", "Insect", "Visits"}
    plant, visits = metadata.tables["Plant"], metadata.tables["Visits"]
    assert [column.name for column in plant.primary_key] == ["name"]
    keys = {key.parent.name: key.target_fullname for key in visits.foreign_keys}
    assert keys == {"_from": "Insect.id", "_to": "Plant.name"}

    total = sa.func.sum(visits.c.times)
    query = sa.select(plant.c.name, total).join(visits).where(plant.c.height > 1)
    with engine.connect() as connection:
        assert connection.execute(query.group_by(plant.c.name)).all() == [("Rose", 5)]
    engine.dispose()


def test_sqlalchemy_sends_each_type_in_both_languages_and_rolls_back(engine, garden):
    values = samples.values(COMMON)
    with engine.begin() as connection:
        connection.exec_driver_sql(samples.table(COMMON))
        table = sa.Table("Sample", sa.MetaData(), autoload_with=connection)
        connection.execute(table.insert().values([1, *values]))
        connection.execute(sa.text(samples.create(COMMON, 2, ":v{}")), PARAMETERS)
        assert connection.execute(table.select().order_by("id")).all() == [
            (1, *values),
            (2, *values),
        ]
        assert connection.execute(sa.text(samples.match(COMMON))).all() == [tuple(values)] * 2
    add = sa.text("CREATE (p:Plant {name: :name})")
    with pytest.raises(sa.exc.IntegrityError), engine.begin() as connection:
        connection.execute(add, [{"name": "Oak"}, {"name": "Rose"}])
    assert "Oak" not in plants(garden)


def test_pandas_reads_queries_and_tables_and_appends(engine, garden):
    expected = {"insect": ["Moth", "Bee", "Bee"], "times": [1, 4, 9]}
    assert pandas.read_sql(VISITS, engine).to_dict("list") == expected
    new = pandas.DataFrame({"name": ["Oak", "Elm"], "height": [20.0, None]})
    new.to_sql("Plant", engine, if_exists="append", index=False)
    assert pandas.read_sql_table("Plant", engine)["height"].sum() == 24.25
    assert "Elm" in plants(garden)


def test_pandas_sends_each_type_in_both_languages(engine, db):
    values = samples.values(COMMON)
    create = f"{samples.create(COMMON, 1, ':v{}')} RETURN {samples.columns(COMMON, 's.')}"
    insert = f"{samples.insert(COMMON, 2, ':v{}')} RETURNING {samples.columns(COMMON)}"
    with engine.begin() as connection:
        # Its only DDL is that of to_sql, which declares no key.
        connection.exec_driver_sql(samples.table(COMMON))
        for statement in (create, insert):
            frame = pandas.read_sql(
                sa.text(statement), connection, params=PARAMETERS, coerce_float=False
            )
            assert frame.to_numpy().tolist() == [values]
        # to_sql would send an interval as a number, so that goes as text.
        frame = frame.assign(id=3, span=[s.text for s in COMMON if s.column == "span"])
        types = {
            column["name"]: column["type"]
            for column in sa.inspect(connection).get_columns("Sample")
        }
        frame.to_sql("Sample", connection, if_exists="append", index=False, dtype=types)
    assert samples.stored(db, COMMON) == [values] * 3


def test_pandas_makes_a_temporary_table_to_join_with(engine, garden):
    joined = "SELECT name FROM Plant JOIN picked USING (name)"
    with engine.begin() as connection:
        picked = pandas.DataFrame({"name": ["Rose", "Oak"]})
        picked.to_sql("picked", connection, schema="pg_temp", index=False)
        assert pandas.read_sql(joined, connection)["name"].tolist() == ["Rose"]


def test_pandas_cannot_make_a_table_without_a_key(engine):
    with pytest.raises(sa.exc.NotSupportedError, match="Use CREATE NODE TABLE"):
        pandas.DataFrame({"name": ["Oak"]}).to_sql("Tree", engine, index=False)
    assert not sa.inspect(engine).has_table("Tree")


def test_pandas_browses_and_loses_all_of_an_append_that_fails(engine, garden):
    assert list(pandas.read_sql(COLUMNS, engine).itertuples(index=False)) == PLANT_COLUMNS
    new = pandas.DataFrame({"name": ["Oak", "Rose"]})
    with pytest.raises(pandas.errors.DatabaseError) as caught:
        new.to_sql("Plant", engine, if_exists="append", index=False, chunksize=1)
    assert caught.value.__cause__.orig.sqlstate == "23505"
    assert plants(garden) == ["Fern", "Rose", "Sage"]


def test_adbc_reads_and_writes_arrow(server, garden):
    values = samples.values(COMMON)
    # It reads these two as other Python types, and sends a timedelta as so many hours, not days.
    span = pyarrow.MonthDayNano([0, 0, (3 * 86_400_000 + 4_500) * 1_000_000])
    read_as = {"price": "-12345.670", "span": span}
    read = tuple(read_as.get(sample.column, sample.value) for sample in COMMON)
    with adbc.connect(server.url) as connection, connection.cursor() as cursor:
        cursor.execute(VISITS)
        assert cursor.fetch_arrow_table()["times"].to_pylist() == [1, 4, 9]
        cursor.execute(samples.table(COMMON))
        cursor.execute(samples.create(COMMON, 1, "${}"), values)
        cursor.execute(samples.insert(COMMON, 2, "${}"), values)
        for query in (samples.match(COMMON), samples.select(COMMON)):
            cursor.execute(query)
            assert cursor.fetchall() == [read] * 2
        connection.commit()
    assert samples.stored(garden, COMMON) == [values] * 2


def test_adbc_ingests_browses_and_rolls_back(server, garden):
    with adbc.connect(server.url) as connection, connection.cursor() as cursor:
        cursor.execute("RETURN 'Oak' AS name, 20.0 AS height")
        oak = cursor.fetch_arrow_table()
        assert cursor.adbc_ingest("Plant", oak, mode="append") == 1
        connection.commit()
        with pytest.raises(adbc.IntegrityError):
            cursor.adbc_ingest("Plant", oak, mode="append")
        connection.rollback()

        assert connection.adbc_get_table_schema("Plant") == oak.schema
        objects = connection.adbc_get_objects(db_schema_filter="public").read_all().to_pylist()
        tables = objects[0]["catalog_db_schemas"][0]["db_schema_tables"]
        constraints = {table["table_name"]: table["table_constraints"] for table in tables}
        assert [key["constraint_type"] for key in constraints["Visits"]] == ["FOREIGN KEY"] * 2
    assert "Oak" in plants(garden)
