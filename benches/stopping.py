"""How long a runaway statement goes on after a cancel request, and past its timeout."""

import threading
import time
from dataclasses import replace
from tempfile import TemporaryDirectory

import psycopg

from benches import report
from benches.measure import progress
from benches.peers.peer import Settings
from benches.peers.servers import Pergola
from benches.workload import Dataset

# When each statement is stopped: early, and again when it has built up some state.
TIMEOUT_SECONDS = 0.15
CANCEL_SECONDS = 1.0

PAIRS = "MATCH (a: Person), (b: Person)"
SQL_PAIRS = "FROM Person a, Person b"
FROM_ONE = "MATCH p = (a: Person {id: 7})"
EACH = "MATCH (a: Person) RETURN"
HOP = "-[: Follows]->"


def listed(template: str, count: int, separator: str = ", ") -> str:
    return separator.join(template.format(number) for number in range(count))


def runaways(folder: str) -> dict[str, str]:
    files = ["Follows.csv"] * 20
    clique = ", ".join(f"(n{a}){HOP}(n{b})" for a in range(40) for b in range(a))
    return {
        "cross product": f"{PAIRS} WHERE a.age + b.age < 0 RETURN count(*)",
        "hash join": f"{PAIRS} WHERE a.age = b.age AND a.name < b.name RETURN count(*)",
        "sort": f"{PAIRS} RETURN a.name + b.name AS n ORDER BY n SKIP 100000000000",
        "sort, merging": f"MATCH (a){HOP}(b) RETURN a.bio + b.bio AS n ORDER BY n SKIP 100000000",
        "groups": f"{PAIRS} WITH a.name + b.name AS n, count(*) AS c RETURN max(c)",
        "distinct values": f"{PAIRS} RETURN count(DISTINCT a.id * 10000000 + b.id)",
        "6 hops": f"MATCH (a){(HOP + '()') * 5}{HOP}(b) WHERE a.age + b.age < 0 RETURN count(*)",
        "6-cycles": f"MATCH (a){(HOP + '()') * 5}{HOP}(a) RETURN count(*)",
        "paths": f"{FROM_ONE}-[: Follows* TRAIL 1..30]-() RETURN sum(length(p))",
        "reachable nodes": "MATCH (a: Person)-[: Follows*1..30]->(b) RETURN max(a.age + b.age)",
        "all shortest paths": "MATCH p = ()-[: Follows* ALL SHORTEST]-() RETURN sum(length(p))",
        "weighted paths": "MATCH ()-[e: Follows* WSHORTEST(weight)]->() RETURN max(cost(e))",
        "subquery": f"{EACH} max(COUNT {{ MATCH (b: Person) WHERE b.age * a.id % 9 = 1 }})",
        "UNWIND": "UNWIND range(1, 1000000) AS a UNWIND range(1, 1000000) AS b RETURN max(a + b)",
        "lambda": f"{EACH} max(size(list_filter(range(1, 5000), x -> x % 97 = a.age)))",
        "reduce": "RETURN list_reduce(range(1, 10000000), (x, y) -> x + y)",
        "list sort": "RETURN size(list_sort(list_transform(range(1, 20000000), x -> hash(x))))",
        "list of distinct items": "RETURN size(list_distinct(range(1, 20000000)))",
        "list search": f"{EACH} max(list_position(list_append(range(1, 5000), a.id), -1))",
        "list sum": f"{EACH} max(list_sum(range(a.id, a.id + 5000)))",
        "list as text": "RETURN size(CAST(range(1, 30000000) AS STRING))",
        "levenshtein": f"{EACH} max(levenshtein(repeat(a.bio, 100), repeat(a.name, 100)))",
        "regular expression": f"{EACH} count(repeat(a.bio, 100) =~ '(.*[aeiou].{{40}}){{9}}!')",
        "one long match": "RETURN regexp_extract(repeat('ab', 5000000), '((a|b)*a.{200})(c?)$', 1)",
        "long strings": f"{EACH} max(sha256(upper(repeat(a.bio + 'é', 1000))))",
        "parsing": f"RETURN size([{listed('{} + 1', 1_000_000)}])",
        "binding": f"MATCH (a: Person) RETURN {listed('a.age + {0} AS c{0}', 9_000)} LIMIT 1",
        "ordering a pattern": f"MATCH {clique} RETURN count(*)",
        "script": listed("MATCH (a: Person {{id: {}}}) SET a.age = 1", 50_000, "; "),
        "CREATE": "UNWIND range(1, 5000000) AS n CREATE (: Person {id: -n})",
        "SET": "MATCH ()-[r: Follows]->() SET r.weight = r.weight + 1",
        "MERGE": "UNWIND range(1, 5000000) AS n MERGE (: Person {id: -n})",
        "DETACH DELETE": "MATCH (a: Person) DETACH DELETE a",
        "COPY FROM": f"COPY Follows FROM {files}",
        "LOAD FROM": f"LOAD FROM {files} RETURN count(*)",
        "COPY TO": f"COPY ({PAIRS} RETURN a.bio, b.bio) TO '{folder}/pairs.parquet'",
        "EXPORT DATABASE": f"EXPORT DATABASE '{folder}/export' (format = 'csv')",
        "SQL: cross product": f"SELECT count(*) {SQL_PAIRS} WHERE a.age + b.age < 0",
        "SQL: hash join": f"SELECT count(*) {SQL_PAIRS} WHERE a.age = b.age AND a.id + b.id < 0",
        "SQL: sort": f"SELECT a.name || b.name {SQL_PAIRS} ORDER BY 1 OFFSET 100000000000",
        "SQL: groups": f"SELECT count(*) FROM (SELECT DISTINCT a.id, b.id {SQL_PAIRS}) pairs",
        "SQL: window": """SELECT max(total) FROM (SELECT max(age) OVER
            (ORDER BY id ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) total FROM Person) w""",
        "SQL: recursion": """WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
            SELECT max(i) FROM n""",
        "SQL: subquery": """SELECT max((SELECT count(*) FROM Person b WHERE b.age * a.id % 9 = 1))
            FROM Person a""",
        "SQL: series": "SELECT sum(n) FROM generate_series(1, 100000000000) n",
        "SQL: LIKE": "SELECT repeat('a', 1000000) LIKE '%' || repeat('a_', 2000) || 'b'",
        "SQL: long strings": "SELECT max(md5(upper(repeat(bio || 'é', 1000)))) FROM Person",
        "SQL: sleep": "SELECT pg_sleep(100)",
        "SQL: parsing": f"SELECT count(*) FROM (VALUES {listed('({})', 500_000)}) numbers",
        "SQL: planning": f"SELECT 1 FROM {listed('Person p{}', 150)} WHERE "
        + " AND ".join(f"p{n}.id = p{n + 1}.age" for n in range(149)),
        "SQL: INSERT": "INSERT INTO Person (id) SELECT -n FROM generate_series(1, 5000000) n",
        "SQL: UPDATE": "UPDATE Follows SET weight = weight + 1",
    }


def overrun(server: Pergola, text: str, by_timeout: bool) -> float | str:
    """The seconds from the stop to the error, or what happened in its place. Changes nothing."""
    with server.connect().connection as connection:
        due = TIMEOUT_SECONDS if by_timeout else CANCEL_SECONDS
        # A timeout backs the cancel up, in case that is lost.
        timeout = due if by_timeout else server.settings.timeout_seconds
        connection.execute(f"BEGIN; SET statement_timeout = {round(timeout * 1000)}".encode())
        cancel, query = threading.Timer(due, connection.cancel_safe), text.encode()
        start = time.perf_counter()
        if not by_timeout:
            cancel.start()
        # libpq's own call, since psycopg takes a while to look through a long text.
        result = connection.pgconn.exec_(query)
        late = time.perf_counter() - start - due
        cancel.cancel()
        state = result.error_field(psycopg.pq.DiagnosticField.SQLSTATE)
        connection.execute("ROLLBACK")
    if state == b"57014":
        return late
    return f"{state.decode() if state else 'done'} in {report.duration(late + due)}"


def stopping(dataset: Dataset, settings: Settings) -> None:
    rows = []
    with (
        TemporaryDirectory(dir=settings.work) as output,
        Pergola.running(
            dataset,
            replace(settings, server_flags=[*settings.server_flags, f"--file-root={output}"]),
        ) as server,
    ):
        server.load("parquet")
        for name, text in runaways(output).items():
            overruns = [overrun(server, text, by_timeout) for by_timeout in (True, False)]
            cells = [late if isinstance(late, str) else report.duration(late) for late in overruns]
            rows.append([name, *cells])
            progress(": ".join(rows[-1]))
    print(report.table(["Runaway", "past a timeout", "after a cancel"], rows), end="\n\n")
