"""SQLAlchemy, pandas and ADBC."""

import adbc_driver_postgresql.dbapi as adbc
import pandas
import pytest
import sqlalchemy as sa

import samples
from graphs import plants
from samples import COMMON

VISITS = "MATCH (i:Insect)-[v:Visits]->() RETURN i.name AS insect, v.times AS times ORDER BY times"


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


def test_sqlalchemy_writes_each_type_and_runs_cypher(engine, garden):
    values = samples.values(COMMON)
    with engine.begin() as connection:
        connection.exec_driver_sql(samples.table(COMMON))
        table = sa.Table("Sample", sa.MetaData(), autoload_with=connection)
        connection.execute(table.insert().values([1, *values]))
        assert connection.execute(table.select()).all() == [(1, *values)]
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


def test_adbc_reads_and_writes_arrow(server, garden):
    # It reads these three as other Python types than it is given.
    known = [s for s in COMMON if s.column not in ("price", "uid", "span")]
    values = samples.values(known)
    with adbc.connect(server.url) as connection, connection.cursor() as cursor:
        cursor.execute(VISITS)
        assert cursor.fetch_arrow_table()["times"].to_pylist() == [1, 4, 9]
        cursor.execute(samples.table(known))
        cursor.execute(samples.create(known, 1, "${}"), values)
        cursor.execute(samples.insert(known, 2, "${}"), values)
        for query in (samples.match(known), samples.select(known)):
            cursor.execute(query)
            assert cursor.fetchall() == [tuple(values)] * 2
        connection.commit()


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
