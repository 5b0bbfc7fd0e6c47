"""Small graphs that several test modules use."""

from server import Connection

GARDEN = """
CREATE NODE TABLE Plant (name STRING PRIMARY KEY, height DOUBLE);
CREATE NODE TABLE Insect (id INT64 PRIMARY KEY, name STRING);
CREATE REL TABLE Visits (FROM Insect TO Plant, times INT64);
CREATE (bee:Insect {id: 1, name: 'Bee'}), (moth:Insect {id: 2, name: 'Moth'}),
       (rose:Plant {name: 'Rose', height: 3.0}), (:Plant {name: 'Fern', height: 0.5}),
       (sage:Plant {name: 'Sage', height: 0.75}),
       (bee)-[:Visits {times: 4}]->(rose), (bee)-[:Visits {times: 9}]->(sage),
       (moth)-[:Visits {times: 1}]->(rose)
"""
COLUMNS = """SELECT column_name, data_type FROM information_schema.columns
             WHERE table_name = 'Plant' ORDER BY ordinal_position"""
PLANT_COLUMNS = [("name", "text"), ("height", "double precision")]

NUMBERS = (
    "CREATE NODE TABLE N (id INT64 PRIMARY KEY); UNWIND range(1, 3000) AS i CREATE (:N {id: i})"
)
# Over NUMBERS, neither of these ends in a test's lifetime.
ENDLESS_ROWS = "MATCH (a:N), (b:N), (c:N), (d:N) RETURN a.id, b.id, c.id, d.id"
ENDLESS_WORK = "MATCH (a:N), (b:N), (c:N), (d:N) RETURN sum((a.id + b.id + c.id + d.id) % 7)"


def column(db: Connection, query: str) -> list[object]:
    return [value for (value,) in db.execute(query.encode())]


def plants(db: Connection) -> list[object]:
    return column(db, "MATCH (p:Plant) RETURN p.name ORDER BY p.name")
