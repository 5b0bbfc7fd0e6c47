"""How the time of a long list or script grows with its length."""

import time
from collections.abc import Callable

import psycopg

from benches import report
from benches.graphs.social import KEY_STEP
from benches.measure import progress
from benches.peers.peer import Settings
from benches.peers.servers import Pergola
from benches.stopping import listed
from benches.workload import Dataset

VALUES = 100_000
STATEMENTS = 10_000
# Each is also run at this fraction of its length.
FRACTION = 4

# With the type of the list's items, and their form.
LISTS = {
    "key": ("a.id", "{}"),
    "integer": ("(a.id + a.age)", "{}"),
    "string": ("a.name", "'n{}'"),
}

EACH_PERSON = "MATCH (a: Person {{id: {} * " + str(KEY_STEP) + "}})"
SCRIPTS = {
    "reads": "MATCH (a: Person {{id: {}}}) RETURN a.name",
    "CREATE": "CREATE (: Person {{id: -1 - {}}})",
    "SET of one node": "MATCH (a: Person {{id: 0}}) SET a.age = {}",
    "MERGE": "MERGE (a: Person {{id: {}}}) ON MATCH SET a.age = 1",
    "rels of one node": EACH_PERSON + ", (b: Person {{id: 0}}) CREATE (b)-[: Follows]->(a)",
    "DETACH DELETE": EACH_PERSON + " DETACH DELETE a",
    "savepoints": "SAVEPOINT s{0}; CREATE (: Person {{id: -1 - {0}}})",
    "tables made and dropped": "CREATE NODE TABLE T{0} (id INT64 PRIMARY KEY); DROP TABLE T{0}",
    "tables made": "CREATE NODE TABLE T{} (id INT64 PRIMARY KEY)",
    "SQL reads": "SELECT name FROM Person WHERE id = {}",
    "SQL INSERT": "INSERT INTO Person (id) VALUES (-1 - {})",
    "SQL UPDATE": "UPDATE Person SET age = 1 WHERE id = {}",
}

Case = Callable[[int], tuple[str, list[bytes]]]


def cases() -> dict[str, tuple[int, Case]]:
    """Each has its full length, and gives the text and the parameters for a length."""

    def literal(form: str, item: str, separator: str = ", ") -> Case:
        return lambda count: (form.replace("…", listed(item, count, separator)), [])

    def parameter(text: str, item: str) -> Case:
        unquoted = item.replace("'", "")
        return lambda count: (text, [f"{{{listed(unquoted, count, ',')}}}".encode()])

    found: dict[str, tuple[int, Case]] = {}
    for name, (value, item) in LISTS.items():
        cypher = f"MATCH (a: Person) WHERE {value} IN %s RETURN count(*)"
        sql = f"SELECT count(*) FROM Person a WHERE {value} %s"
        found[f"{name} IN a literal"] = VALUES, literal(cypher % "[…]", item)
        found[f"{name} IN a parameter"] = VALUES, parameter(cypher % "$1", item)
        found[f"SQL {name} IN a literal"] = VALUES, literal(sql % "IN (…)", item)
        found[f"SQL {name} = ANY of a parameter"] = VALUES, parameter(sql % "= ANY($1)", item)
    found["one CREATE of many nodes"] = (
        STATEMENTS,
        literal("CREATE …", "(: Person {{id: -1 - {}}})"),
    )
    found["one INSERT of many rows"] = (
        VALUES,
        literal("INSERT INTO Person (id) VALUES …", "(-1 - {})"),
    )
    for name, statement in SCRIPTS.items():
        count = STATEMENTS // (statement.count(";") + 1)
        found[f"script of {name}"] = count, literal("…", statement, "; ")
    return found


def seconds_of(server: Pergola, text: str, parameters: list[bytes]) -> float:
    """Runs it through libpq itself, in a transaction that is rolled back."""
    link, query = server.cursor.connection.pgconn, text.encode()
    server.execute("BEGIN")
    start = time.perf_counter()
    result = link.exec_params(query, parameters) if parameters else link.exec_(query)
    seconds = time.perf_counter() - start
    server.execute("ROLLBACK")
    if result.status == psycopg.pq.ExecStatus.FATAL_ERROR:
        progress(result.get_error_message()[:200])
        return float("inf")
    return seconds


def lengths(dataset: Dataset, settings: Settings) -> None:
    rows = []
    with Pergola.running(dataset, settings) as server:
        server.load("parquet")
        for name, (count, case) in cases().items():
            _warm_up, short, full = (
                seconds_of(server, *case(length)) for length in (100, count // FRACTION, count)
            )
            times = [report.duration(short), report.duration(full), report.ratio(full, short)]
            rows.append([name, f"{count:,}", *times])
            progress(": ".join(rows[-1]))
    header = [
        "Statement",
        "length",
        f"time at 1/{FRACTION}",
        "time",
        f"ratio ({FRACTION} is linear)",
    ]
    print(report.table(header, rows), end="\n\n")
