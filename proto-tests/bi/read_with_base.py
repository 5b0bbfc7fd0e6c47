"""Prints as JSON what LibreOffice Base sees in a database. It needs a Python that has `uno`.

Arguments: the pipe on which LibreOffice listens, Base's URL for the database, and a query.
"""

import json
import sys
import time
from typing import Any

import uno
from com.sun.star.connection import NoConnectException
from com.sun.star.sdb.CommandType import COMMAND, TABLE
from com.sun.star.sdbcx.KeyType import FOREIGN, PRIMARY


def office_services(pipe: str) -> Any:
    resolver = uno.getComponentContext().ServiceManager.createInstance(
        "com.sun.star.bridge.UnoUrlResolver"
    )
    for _ in range(600):
        try:
            return resolver.resolve(f"uno:pipe,name={pipe};urp;StarOffice.ServiceManager")
        except NoConnectException:
            time.sleep(0.1)
    raise TimeoutError("LibreOffice did not start")


def read(services: Any, connection: Any, kind: int, command: str) -> list[list[str]]:
    """Reads through a row set, as Base's data view does."""
    rows = services.createInstance("com.sun.star.sdb.RowSet")
    rows.ActiveConnection, rows.CommandType, rows.Command = connection, kind, command
    # This is "Run SQL command directly". Without it, Base parses a query itself.
    rows.EscapeProcessing = kind == TABLE
    rows.execute()
    found = []
    while rows.next():
        found.append([rows.getString(column + 1) for column in range(rows.Columns.Count)])
    return sorted(found)


def describe(table: Any) -> dict[str, object]:
    keys = list(table.Keys or [])
    return {
        "columns": [[column.Name, column.TypeName] for column in table.Columns],
        "key": [name for key in keys if key.Type == PRIMARY for name in key.Columns.ElementNames],
        "references": sorted(key.ReferencedTable for key in keys if key.Type == FOREIGN),
    }


def main(pipe: str, url: str, query: str) -> None:
    services = office_services(pipe)
    source = services.createInstance("com.sun.star.sdb.DatabaseContext").createInstance()
    source.URL = url
    connection = source.getConnection("pergola", "")
    tables = {
        name: describe(connection.Tables.getByName(name))
        | {"rows": read(services, connection, TABLE, name)}
        for name in connection.Tables.ElementNames
        if name.startswith("public.")
    }
    json.dump({"tables": tables, "answer": read(services, connection, COMMAND, query)}, sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
