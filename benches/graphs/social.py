"""People who follow each other, with a few celebrities and many small circles."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from benches.graphs.columns import active, distinct_pairs, popular, words
from benches.workload import Graph, NodeTable, Parameter, Query, Random, RelTable, Scale

PERSON = NodeTable("Person", {"id": "INT64", "name": "STRING", "age": "INT64", "bio": "STRING"})
CITY = NodeTable("City", {"id": "INT64", "name": "STRING"})
POST = NodeTable("Post", {"id": "INT64", "topic": "STRING"})
PAGE = NodeTable("Page", {"id": "INT64", "topic": "STRING"})
RELS = [
    RelTable("Follows", [(PERSON, PERSON)], {"since": "INT64", "weight": "INT64"}),
    RelTable("LivesIn", [(PERSON, CITY)], multiplicity="MANY_ONE"),
    RelTable("Likes", [(PERSON, POST), (PERSON, PAGE)], {"stars": "INT64"}),
]

# A person's key is this times their row, so that keys cannot stand in for row numbers.
KEY_STEP = 7
# Half of all follows go to someone at most this many rows away, which makes triangles.
CIRCLE = 100


def generate(random: Random, scale: Scale) -> Iterator[tuple[str, pa.Table]]:
    people = scale.nodes
    keys = np.arange(people) * KEY_STEP
    person = {
        "id": keys,
        "name": words(random, people, 3),
        "age": random.integers(16, 90, people),
        "bio": words(random, people, 12),
    }
    yield "Person", pa.table(person)

    cities = people // 500 + 2
    yield "City", pa.table({"id": np.arange(cities), "name": words(random, cities, 4)})
    homes = {"_from": random.permutation(keys), "_to": popular(random, cities, people)}
    yield "LivesIn", pa.table(homes)

    likes = scale.rels // 20
    for name, size, count in ("Post", people // 5 + 2, 2 * likes), ("Page", cities * 10, likes):
        yield name, pa.table({"id": np.arange(size), "topic": words(random, size, 1)})
        fans, liked = active(random, people, 2 * count), popular(random, size, 2 * count)
        fans, liked = distinct_pairs(random, fans, liked, count)
        stars = random.integers(1, 6, len(fans))
        yield f"Likes_Person_{name}", pa.table({"_from": keys[fans], "_to": liked, "stars": stars})

    follows = max(scale.rels - people - 3 * likes, people)
    # More than are needed, because some repeat.
    draws = follows * 5 // 4
    sources = active(random, people, draws)
    near = (sources + random.integers(-CIRCLE, CIRCLE + 1, draws)) % people
    targets = np.where(random.random(draws) < 0.5, near, popular(random, people, draws))
    others = sources != targets
    sources, targets = distinct_pairs(random, sources[others], targets[others], follows)
    rows = {
        "_from": keys[sources],
        "_to": keys[targets],
        "since": random.integers(2005, 2025, len(sources)),
        "weight": random.integers(1, 100, len(sources)),
    }
    yield "Follows", pa.table(rows)


def a_person(random: Random, scale: Scale) -> list[Parameter]:
    return [int(random.integers(scale.nodes)) * KEY_STEP]


def two_people(random: Random, scale: Scale) -> list[Parameter]:
    return [int(row) * KEY_STEP for row in random.choice(scale.nodes, 2, replace=False)]


def old_and_new_people(random: Random, scale: Scale) -> list[Parameter]:
    rows = random.choice(2 * scale.nodes, min(1000, scale.nodes), replace=False)
    return [[int(row) * KEY_STEP for row in rows]]


SHORT = [
    Query(
        "key lookup",
        "short",
        "MATCH (a: Person) WHERE a.id = $1 RETURN a.name, a.age",
        "SELECT name, age FROM Person WHERE id = $1",
        a_person,
    ),
    Query(
        "1 hop, top 10",
        "short",
        """MATCH (a: Person)-[: Follows]->(b: Person) WHERE a.id = $1
           RETURN b.id, b.name, b.age ORDER BY b.age DESC, b.id LIMIT 10""",
        """SELECT b.id, b.name, b.age FROM Follows f JOIN Person b ON b.id = f._to
           WHERE f._from = $1 ORDER BY b.age DESC, b.id LIMIT 10""",
        a_person,
    ),
    Query(
        "2 hops, aggregate",
        "short",
        """MATCH (a: Person)-[: Follows]->(b: Person)-[: Follows]->(c: Person) WHERE a.id = $1
           RETURN count(*), avg(c.age)""",
        """SELECT count(*), avg(c.age) FROM Follows f JOIN Follows g ON g._from = f._to
           JOIN Person c ON c.id = g._to WHERE f._from = $1""",
        a_person,
    ),
]

SHORT_IN_SQL = [query.only_in_sql() for query in SHORT]

PATHS = [
    Query(
        "distinct within 3 hops",
        "paths",
        "MATCH (a:Person)-[:Follows*1..3]->(b:Person) WHERE a.id = $1 RETURN count(DISTINCT b.id)",
        """WITH one AS (SELECT _to FROM Follows WHERE _from = $1),
           two AS (SELECT DISTINCT f._to FROM one JOIN Follows f ON f._from = one._to),
           three AS (SELECT f._to FROM two JOIN Follows f ON f._from = two._to)
           SELECT count(*) FROM
           (SELECT * FROM one UNION SELECT * FROM two UNION SELECT * FROM three) reached""",
        a_person,
    ),
    Query(
        "shortest path",
        "paths",
        """MATCH (a:Person)-[e:Follows* SHORTEST 1..10]->(b:Person) WHERE a.id = $1 AND b.id = $2
           RETURN length(e)""",
        parameters=two_people,
    ),
    Query(
        "all shortest paths",
        "paths",
        """MATCH (a:Person)-[e:Follows* ALL SHORTEST 1..10]->(b:Person)
           WHERE a.id = $1 AND b.id = $2 RETURN count(*)""",
        parameters=two_people,
    ),
    Query(
        "weighted shortest path",
        "paths",
        """MATCH (a:Person)-[e:Follows* WSHORTEST(weight)]->(b:Person)
           WHERE a.id = $1 AND b.id = $2 RETURN cost(e)""",
        parameters=two_people,
    ),
]

SCANS = [
    Query(
        "whole-graph aggregate",
        "scans",
        "MATCH (a:Person)-[f:Follows]->(b:Person) RETURN b.age, count(*), avg(f.weight)",
        """SELECT b.age, count(*), avg(f.weight) FROM Follows f JOIN Person b ON b.id = f._to
           GROUP BY b.age""",
    ),
    Query(
        "top in-degree",
        "scans",
        """MATCH (:Person)-[:Follows]->(b:Person)
           RETURN b.id, count(*) AS n ORDER BY n DESC, b.id LIMIT 10""",
        "SELECT _to, count(*) AS n FROM Follows GROUP BY _to ORDER BY n DESC, _to LIMIT 10",
        reads_one_table=True,
    ),
    Query(
        "filtered 2-hop aggregate",
        "scans",
        """MATCH (a:Person)-[:Follows]->(:Person)-[:Follows]->(c:Person)
           WHERE a.age < 20 AND c.age > 80 RETURN c.age, count(*)""",
        """SELECT c.age, count(*) FROM Person a JOIN Follows f ON f._from = a.id
           JOIN Follows g ON g._from = f._to JOIN Person c ON c.id = g._to
           WHERE a.age < 20 AND c.age > 80 GROUP BY c.age""",
    ),
    Query(
        "2-hop count",
        "scans",
        "MATCH (:Person)-[:Follows]->(:Person)-[:Follows]->(:Person) RETURN count(*)",
        "SELECT count(*) FROM Follows f JOIN Follows g ON g._from = f._to",
    ),
    Query(
        "3-hop count",
        "scans",
        """MATCH (:Person)-[:Follows]->(:Person)-[:Follows]->(:Person)-[:Follows]->(:Person)
           RETURN count(*)""",
        """SELECT count(*) FROM Follows f JOIN Follows g ON g._from = f._to
           JOIN Follows h ON h._from = g._to""",
    ),
    Query(
        "triangles",
        "scans",
        """MATCH (a:Person)-[:Follows]->(b:Person)-[:Follows]->(c:Person), (a)-[:Follows]->(c)
           RETURN count(*)""",
        """SELECT count(*) FROM Follows f JOIN Follows g ON g._from = f._to
           JOIN Follows h ON h._from = f._from AND h._to = g._to""",
    ),
    Query(
        "4-cycles through one age",
        "scans",
        """MATCH (a:Person)-[:Follows]->(b:Person)-[:Follows]->(c:Person)-[:Follows]->(d:Person),
           (d)-[:Follows]->(a) WHERE a.age = 30 RETURN count(*)""",
        """SELECT count(*) FROM Person a JOIN Follows f ON f._from = a.id
           JOIN Follows g ON g._from = f._to JOIN Follows h ON h._from = g._to
           JOIN Follows i ON i._from = h._to AND i._to = a.id WHERE a.age = 30""",
    ),
    Query(
        "group union",
        "scans",
        "MATCH (a:Person)-[l:Likes]->(x) WHERE a.age < 40 RETURN x.topic, count(*), sum(l.stars)",
        """SELECT x.topic, count(*), sum(x.stars) FROM Person a JOIN (
           SELECT _from, topic, stars FROM Likes_Person_Post JOIN Post ON id = _to UNION ALL
           SELECT _from, topic, stars FROM Likes_Person_Page JOIN Page ON id = _to
           ) x ON x._from = a.id WHERE a.age < 40 GROUP BY x.topic""",
    ),
    Query(
        "anti-join",
        "scans",
        """MATCH (a:Person)-[:Follows]->(b:Person)
           WHERE a.age < 25 AND NOT EXISTS { MATCH (b)-[:Follows]->(a) } RETURN count(*)""",
        """SELECT count(*) FROM Person a JOIN Follows f ON f._from = a.id WHERE a.age < 25
           AND NOT EXISTS (SELECT 1 FROM Follows g WHERE g._from = f._to AND g._to = f._from)""",
    ),
    Query(
        "optional match",
        "scans",
        """MATCH (a:Person)-[:LivesIn]->(c:City) OPTIONAL MATCH (a)-[:Likes]->(p:Page)
           RETURN c.id, count(*), count(p.id)""",
        """SELECT h._to, count(*), count(l._to) FROM LivesIn h
           LEFT JOIN Likes_Person_Page l ON l._from = h._from GROUP BY h._to""",
    ),
    Query(
        "string filters",
        "scans",
        """MATCH (a:Person)-[:Follows]->(b:Person)
           WHERE a.bio CONTAINS 'kalo' AND b.name STARTS WITH 'm' RETURN count(*)""",
        """SELECT count(*) FROM Person a JOIN Follows f ON f._from = a.id
           JOIN Person b ON b.id = f._to WHERE a.bio LIKE '%kalo%' AND b.name LIKE 'm%'""",
    ),
    Query(
        "people by age",
        "scans",
        "MATCH (a:Person) RETURN a.age, count(*)",
        "SELECT age, count(*) FROM Person GROUP BY age",
        reads_one_table=True,
    ),
    Query(
        "text search",
        "scans",
        "MATCH (a:Person) WHERE a.bio CONTAINS 'kalo' RETURN count(*)",
        "SELECT count(*) FROM Person WHERE bio LIKE '%kalo%'",
        reads_one_table=True,
    ),
    Query(
        "rels by year",
        "scans",
        "MATCH ()-[f:Follows]->() RETURN f.since, count(*), sum(f.weight)",
        "SELECT since, count(*), sum(weight) FROM Follows GROUP BY since",
        reads_one_table=True,
    ),
]

REWORDINGS = {
    "1 hop, top 10": """MATCH (b)<-[:Follows]-(:Person {id: $1}) WITH b
        ORDER BY b.age DESC, b.id LIMIT 10 RETURN b.id, b.name, b.age""",
    "2 hops, aggregate": """MATCH (:Person {id: $1})-[:Follows]->(b) WITH b
        MATCH (c)<-[:Follows]-(b) RETURN count(c), avg(c.age)""",
    "top in-degree": """MATCH (b:Person)<-[:Follows]-(a) WITH b, count(DISTINCT a) AS n
        RETURN b.id, n ORDER BY n DESC, b.id LIMIT 10""",
    "filtered 2-hop aggregate": """MATCH (c:Person) WHERE 80 < c.age WITH c, c.age AS age
        MATCH (c)<-[:Follows]-(b) MATCH (b)<-[:Follows]-(a) WHERE NOT a.age >= 20
        RETURN age, count(a.id)""",
    "2-hop count": "MATCH (:Person)-[:Follows*2..2]->(c:Person) RETURN count(c)",
    "triangles": """MATCH (c:Person)<-[:Follows]-(b)<-[:Follows]-(a)
        WHERE EXISTS { MATCH (a)-[:Follows]->(c) } RETURN count(*)""",
    "group union": """MATCH (x:Post:Page)<-[l:Likes]-(a) WHERE a.age <= 39
        WITH x, count(*) AS n, sum(l.stars) AS stars RETURN x.topic, sum(n), sum(stars)""",
    "anti-join": """MATCH (b)<-[:Follows]-(a:Person) WHERE a.age < 25
        OPTIONAL MATCH (b)-[back:Follows]->(a) WITH back WHERE back IS NULL RETURN count(*)""",
    "string filters": """MATCH (b:Person)<-[:Follows]-(a) WHERE starts_with(b.name, 'm')
        AND regexp_matches(a.bio, 'kalo') RETURN count(*)""",
}
REWORDED = [q.reworded(REWORDINGS[q.name]) for q in SHORT + SCANS if q.name in REWORDINGS]

WRITES = [
    Query(
        "set a property",
        "writes",
        "MATCH (a: Person) WHERE a.id = $1 SET a.age = a.age + 1",
        "UPDATE Person SET age = age + 1 WHERE id = $1",
        a_person,
    ),
    Query(
        "add a rel",
        "writes",
        """MATCH (a: Person), (b: Person) WHERE a.id = $1 AND b.id = $2
           CREATE (a)-[: Follows {since: 2025, weight: 1}]->(b)""",
        "INSERT INTO Follows VALUES ($1, $2, 2025, 1)",
        two_people,
    ),
    Query(
        "merge 1,000 keys",
        "writes",
        "UNWIND $1 AS k MERGE (a:Person {id: k}) ON CREATE SET a.age = 18 ON MATCH SET a.age = 19",
        """INSERT INTO Person (id, age) SELECT unnest(CAST($1 AS BIGINT[])), 18
           ON CONFLICT (id) DO UPDATE SET age = 19""",
        old_and_new_people,
    ),
]

GRAPH = Graph(
    "social",
    [PERSON, CITY, POST, PAGE],
    RELS,
    generate,
    [*SHORT, *SHORT_IN_SQL, *PATHS, *SCANS, *REWORDED, *WRITES],
)
