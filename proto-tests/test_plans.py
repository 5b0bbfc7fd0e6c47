"""Each way of running a large pattern gives Kùzu's answer, on a graph that is in files, partly in
memory, and rewritten by a checkpoint. Small batches make a small graph count as large."""

from contextlib import closing
from decimal import Decimal
from random import Random

import pytest

from differential.kuzu_process import Kuzu
from server import Server

PEOPLE, TOWNS = 500, 12

SCHEMA = [
    "CREATE NODE TABLE P (id INT64 PRIMARY KEY, age INT64, name STRING, score DOUBLE)",
    "CREATE NODE TABLE T (id INT64 PRIMARY KEY, name STRING)",
    "CREATE REL TABLE F (FROM P TO P, w INT64, note STRING)",
    "CREATE REL TABLE L (FROM P TO T, FROM P TO P, w INT64)",
]

CHANGES = [
    "MATCH (a:P)-[f:F]->() WHERE a.id < 150 AND f.w = 3 DELETE f",
    "MATCH (a:P)-[f:F]->() WHERE a.id > 400 AND f.w = 4 SET f.w = 40",
    "MATCH (a:P) WHERE a.id % 100 = 5 DETACH DELETE a",
    "MATCH (a:P), (b:P) WHERE a.id % 50 = 1 AND b.id = a.id + 1 CREATE (a)-[:F {w: 7}]->(b)",
    "MATCH (a:P) WHERE a.id % 60 = 0 SET a.age = 3",
]

HOP = "MATCH (a:P)-[f:F]->(b:P)"
TWO_HOPS = HOP + "-[g:F]->(c:P)"
TRIANGLES = f"{TWO_HOPS}, (a)-[:F]->(c) RETURN b.age, count(*)"
# Kùzu's own intersection miscounts parallel rels, so it is asked in a way that needs none.
IN_KUZUS_WORDS = {
    TRIANGLES: f"""{TWO_HOPS} WITH a.id AS a, b.age AS age, c.id AS c
        MATCH (x:P)-[:F]->(y:P) WHERE x.id = a AND y.id = c RETURN age, count(*)"""
}

# A query, and a part of the plan that it is here to try.
CASES = [
    (f"{HOP} RETURN a.id, sum(f.w), min(f.note), count(f.w)", "NodeGroups adjacent"),
    (f"{HOP} RETURN b.id, sum(f.w), avg(f.w), max(f.w), count(*)", "NodeGroups scattered"),
    (f"{HOP} RETURN b.id, count(DISTINCT a), sum(DISTINCT a.age)", "NodeGroups adjacent"),
    (f"{HOP} WITH b, collect(a.id) AS ids RETURN b.id, list_sort(ids)", "NodeGroups adjacent"),
    (f"{HOP} RETURN a.name, sum(f.w * b.score), avg(b.age), count(b.age)", "NodeGroups adjacent"),
    ("MATCH (a:P)-[l:L]->(x) RETURN x.name, count(*), sum(l.w), min(a.score)", "NodeGroups"),
    (f"{TWO_HOPS} RETURN a.age, avg(c.age), max(c.name), count(*)", "NodeGroups"),
    (f"{TWO_HOPS} WHERE a.age < 5 AND g.w > 2 RETURN c.name, sum(f.w), avg(a.score)", "NodeGroups"),
    (f"{TWO_HOPS}-[:L]->(t:T) RETURN t.name, sum(a.age), count(a.age)", "NodeGroups"),
    (f"{TWO_HOPS}-[:F]->(d:P) RETURN d.name, avg(a.age)", " by c\n"),
    (f"{TWO_HOPS} WHERE a.age < c.age RETURN a.name, sum(c.age)", "Expand"),
    (f"{TWO_HOPS} WHERE f.w > 2 AND g.w < 4 RETURN count(*), avg(c.age)", "Tally b"),
    ("MATCH (a:P)-[:F*2..2]->(c:P) RETURN count(*)", "Expand count"),
    ("MATCH (a:P)-[e:F*1..3]->(c:P) WHERE a.age < 4 RETURN length(e), count(*)", "Union"),
    ("MATCH (a:P)-[:L*1..3]->(x) RETURN label(x), x.id, count(*)", "Union"),
    ("MATCH (a:P)-[:F*2..3]->(c:P) WHERE a.age < 9 RETURN count(DISTINCT c)", "Union"),
    (f"{TWO_HOPS} WHERE EXISTS {{ MATCH (c)-[:F]->(a) }} RETURN count(*)", "Intersect"),
    (f"{TWO_HOPS} WHERE EXISTS {{ MATCH (a)-[:L]->(c) }} RETURN a.id, f.w, c.id", "Intersect"),
    (f"{HOP} WHERE EXISTS {{ MATCH (b)-[:F]->(a) }} RETURN a.id, b.id", "Intersect"),
    (TRIANGLES, "Intersect"),
    ("MATCH (a:P), (t:T), ()-[:F]->() RETURN t.name, count(*)", "Aggregate sum(matches)\n"),
    ("MATCH (a:P), (t:T) WHERE a.age > 99 RETURN t.id, count(*)", "Filter (matches > 0)"),
    ("MATCH (a:P), (t:T) RETURN DISTINCT t.name", "Limit 1"),
    (f"{TWO_HOPS}-[:F]-(d:P)-[:F]->(e:P) WHERE a.id = 300 RETURN sum(f.w * e.age)", "Share"),
    (f"MATCH (t:T {{name: 't0'}})<-[:L]-(a) {TWO_HOPS} RETURN sum(a.age * c.age)", "Share"),
    ("MATCH (:P {id: 0})-[e:F* SHORTEST 1..9]->(b:P) RETURN b.id, length(e)", "Paths shortest"),
    ("MATCH (:P {id: 1})-[e:F|:L* SHORTEST 1..3]-(b) RETURN length(e), count(*)", "Paths shortest"),
    ("MATCH (:P {id: 2})<-[:F*2..3]-(b:P) RETURN count(DISTINCT b)", "Paths reachable"),
    ("MATCH ()-[f:F]->() RETURN f.w, count(*), min(f.note)", "Fetch f.w"),
    (f"{HOP} WHERE b.age = 2 RETURN a.id, b.id, f.w, f.note", "Expand (b)<-"),
    # Both conditions have one form, so only a sample shows which is the rare one.
    (f"{HOP} WHERE a.id >= 0 AND b.score > 9.7 RETURN a.id, b.id", "NodeScan (b"),
]


def random_graph():
    """The rows of each file. They have hubs, parallel rels, loops and nulls."""
    random = Random(1)

    def maybe(value):
        return "" if random.random() < 0.1 else value

    def person():
        return int(PEOPLE * random.random() ** 2)

    return {
        "P": [
            (n, maybe(random.randrange(20)), maybe(f"n{n % 9}"), random.randrange(40) / 4)
            for n in range(PEOPLE)
        ],
        "T": [(n, f"t{n}") for n in range(TOWNS)],
        "F": [
            (person(), person(), maybe(random.randrange(6)), maybe(f"x{random.randrange(50)}"))
            for _ in range(4500)
        ],
        "LT": [(n, int(TOWNS * random.random() ** 2), n % 5) for n in range(PEOPLE)] * 3,
        "LP": [(person(), person(), random.randrange(5)) for _ in range(1500)],
    }


def changed(graph):
    """After CHANGES. Kùzu is given this, since its DETACH DELETE leaves some parallel rels."""
    follows = [
        (a, b, 40 if a > 400 and w == 4 else w, note)
        for a, b, w, note in graph["F"]
        if not (a < 150 and w == 3)
    ]
    follows += [(a, a + 1, 7, "") for a in range(1, PEOPLE, 50)]
    people = [(n, 3 if n % 60 == 0 else age, *rest) for n, age, *rest in graph["P"]]
    people_in = {"P": 1, "T": 0, "F": 2, "LT": 1, "LP": 2}
    return {
        name: [row for row in rows if all(n % 100 != 5 for n in row[: people_in[name]])]
        for name, rows in (graph | {"P": people, "F": follows}).items()
    }


def loading(graph, folder):
    folder.mkdir()
    for name, rows in graph.items():
        (folder / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    ends = {"LT": ", from='P', to='T'", "LP": ", from='P', to='P'"}
    copies = [f"COPY {n[0]} FROM '{folder}/{n}.csv' (header=false{ends.get(n, '')})" for n in graph]
    return SCHEMA + copies


def plain(value):
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    return round(float(value), 9) + 0.0 if isinstance(value, float | Decimal) else value


@pytest.fixture(scope="module", params=["loaded", "changed", "checkpointed"])
def databases(request, tmp_path_factory):
    flags = ["--batch-rows=64", "--segment-rows=128", "--threads=3"]
    server, graph = Server(tmp_path_factory.mktemp("plans"), flags), random_graph()
    later = {"loaded": [], "changed": CHANGES, "checkpointed": [*CHANGES, "CHECKPOINT"]}
    with closing(server), closing(Kuzu()) as kuzu:
        kuzu.build(loading(changed(graph) if later[request.param] else graph, server.files / "k"))
        db = server.connect()
        for statement in loading(graph, server.files / "p") + later[request.param]:
            db.execute(statement)
        yield db, kuzu
    assert "panicked" not in server.log.read_text()


@pytest.mark.parametrize(("query", "operator"), CASES)
def test_the_plan_gives_kuzus_answer(databases, query, operator):
    db, kuzu = databases
    expected = kuzu.answer(IN_KUZUS_WORDS.get(query, query))
    assert isinstance(expected, list), expected
    rows = db.execute(query).fetchall()
    assert sorted(map(plain, rows), key=repr) == sorted(map(plain, expected), key=repr)
    assert operator in "\n".join(line for (line,) in db.execute(f"EXPLAIN {query}"))


@pytest.mark.parametrize(
    "inner",
    [
        "(b)<-[g:F]-() WHERE g.w > 3",
        "(b)-[g:F|:L]-(c) WHERE g.w <> f.w AND c.id > 400",
        "(b)-[:F]->(c)-[:F]->(d) WHERE d.age = a.age",
    ],
)
def test_a_test_in_rounds_finds_the_rows_that_have_a_match(databases, inner):
    """Kùzu fails on some of these subqueries, so it is asked for the matches themselves."""
    db, kuzu = databases
    shown = "RETURN DISTINCT a.id, b.id, coalesce(f.w, -1)"
    every = set(map(tuple, kuzu.answer(f"{HOP} {shown}")))
    matched = set(map(tuple, kuzu.answer(f"{HOP} MATCH {inner} {shown}")))
    assert matched < every
    for test, expected in ("EXISTS", matched), ("NOT EXISTS", every - matched):
        query = f"{HOP} WHERE {test} {{ MATCH {inner} }} {shown}"
        assert set(db.execute(query).fetchall()) == expected
        assert any(" in rounds" in line for (line,) in db.execute(f"EXPLAIN {query}"))
