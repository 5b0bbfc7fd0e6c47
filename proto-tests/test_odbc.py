"""psqlODBC, through pyodbc."""

import pyodbc
import pytest

import samples
from graphs import plants
from samples import COMMON
from server import HOST


def connect(server, options="", autocommit=False):
    source = f"Driver=PostgreSQL Unicode;Server={HOST};Port={server.port};Database=pergola"
    return pyodbc.connect(f"{source};Uid=pergola;BoolsAsChar=0;{options}", autocommit=autocommit)


def test_browsing(server, garden):
    cursor = connect(server).cursor()
    tables = [row.table_name for row in cursor.tables(schema="public", tableType="TABLE")]
    assert tables == ["Insect", "Plant", "Visits"]
    columns = [(row.column_name, row.type_name) for row in cursor.columns("Plant")]
    assert columns == [("name", "text"), ("height", "float8")]
    assert [row.column_name for row in cursor.primaryKeys("Insect")] == ["id"]
    keys = {(key[7], key[2], key[3]) for key in cursor.foreignKeys(foreignTable="Visits")}
    assert keys == {("_from", "Insect", "id"), ("_to", "Plant", "name")}


@pytest.mark.parametrize("options", ["", "UseServerSidePrepare=0"])
def test_parameters_of_each_type_in_both_languages(server, db, options):
    # ODBC has no lists, and pyodbc no intervals or zones, so those go as text.
    as_text = ("numbers", "tags", "span", "zoned")
    values = [sample.text if sample.column in as_text else sample.value for sample in COMMON]
    cursor = connect(server, options).cursor()
    cursor.execute(samples.table(COMMON))
    cursor.execute(samples.insert(COMMON, 1, "?"), values)
    cursor.execute("INSERT INTO Sample (id) VALUES (2)")
    # In place of a parameter the driver writes a quoted string, which Cypher must cast.
    marks = samples.casts(COMMON, "?") if options else samples.marks(COMMON, "?")
    changes = ", ".join(f"s.{s.column} = {mark}" for s, mark in zip(COMMON, marks, strict=True))
    assert cursor.execute(f"MATCH (s:Sample) WHERE s.id = 2 SET {changes}", values).rowcount == 1
    cursor.commit()
    assert samples.stored(db, COMMON) == [samples.values(COMMON)] * 2

    read_as = {"uid": samples.ID.upper(), "zoned": samples.AT}
    read = [read_as.get(s.column, value) for s, value in zip(COMMON, values, strict=True)]
    for query in (samples.match(COMMON), samples.select(COMMON)):
        assert [list(row) for row in cursor.execute(query)] == [read] * 2


def test_an_error_undoes_only_its_statement_when_autocommit_is_off(server, garden):
    connection, add = connect(server), "INSERT INTO Plant (name) VALUES (?)"
    connection.execute(add, "Oak")
    with pytest.raises(pyodbc.IntegrityError, match="Rose"):
        connection.execute(add, "Rose")
    assert "Oak" not in plants(garden)
    connection.commit()
    connection.execute(add, "Elm")
    connection.rollback()
    assert plants(garden) == ["Fern", "Oak", "Rose", "Sage"]


def test_braces_pass_inside_the_cypher_function_and_rows_come_by_cursor(server, garden):
    connection = connect(server, "UseDeclareFetch=1;Fetch=1", autocommit=True)
    query = """SELECT * FROM cypher($$
        MATCH (:Insect {id: $1})-[:Visits]->(p) RETURN p.name AS name $$, ?) ORDER BY name"""
    assert [row.name for row in connection.execute(query, 1)] == ["Rose", "Sage"]
