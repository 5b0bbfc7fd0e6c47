"""Each kind of statement, in both languages, as each kind of role."""

import json
from collections.abc import Iterator

import psycopg
import pytest

from server import Connection, Server

SETUP = """
CREATE NODE TABLE Person (id INT64 PRIMARY KEY, name STRING);
CREATE NODE TABLE Secret (id INT64 PRIMARY KEY, name STRING);
CREATE NODE TABLE Ticket (id SERIAL PRIMARY KEY, note STRING);
CREATE REL TABLE Knows (FROM Person TO Person, since INT64);
CREATE REL TABLE Keeps (FROM Person TO Secret);
CREATE REL TABLE GROUP Likes (FROM Person TO Person, FROM Person TO Secret);
CREATE REL TABLE Via (FROM Person TO Secret, FROM Secret TO Person);
CREATE SEQUENCE counter;
CREATE MACRO twice(x) AS x * 2;
CREATE MACRO secrets() AS COUNT { MATCH (s:Secret) };
CREATE VIEW People AS MATCH (p:Person) RETURN p.name AS name;
CREATE VIEW Unshared AS SELECT name FROM Person;
CREATE VIEW CypherSecrets AS MATCH (s:Secret) RETURN s.name AS name;
CREATE VIEW SqlSecrets AS SELECT name FROM CypherSecrets UNION SELECT name FROM Secret;
CREATE VIEW FromFile AS LOAD FROM 'people.csv' RETURN *;
CREATE (a:Person {id: 1, name: 'Ada'})-[:Knows {since: 1}]->(b:Person {id: 2, name: 'Bo'}),
       (c:Person {id: 3, name: 'Cy'})-[:Keeps]->(s:Secret {id: 1, name: 'plans'}),
       (:Person {id: 4, name: 'Di'}), (a)-[:Likes]->(s);
RETURN nextval('counter');
CREATE USER nobody; CREATE USER reader; CREATE USER analyst; CREATE USER writer;
CREATE USER appender; CREATE USER builder;
GRANT SELECT ON Person, Knows, Likes_Person_Person, Via, People, CypherSecrets, SqlSecrets, FromFile
    TO reader;
GRANT SELECT ON GRAPH pergola TO analyst;
GRANT ALL ON Person, Knows, Ticket TO writer;
GRANT INSERT ON Person, Ticket TO appender;
GRANT UPDATE, DELETE ON Knows TO appender;
GRANT CREATE ON GRAPH pergola TO builder;
GRANT SELECT ON Person TO builder
"""
OTHER_GRAPHS = """
CREATE GRAPH TYPE Kind {(Thing {id INT64 PRIMARY KEY})};
CREATE GRAPH closed TYPED Kind;
CREATE GRAPH open TYPED Kind;
REVOKE CONNECT ON GRAPH closed FROM PUBLIC;
GRANT SELECT ON GRAPH closed, open TO analyst
"""
ROLES = ["pergola", "nobody", "reader", "analyst", "writer", "appender", "builder"]

# Who may run a statement besides the admin.
ALL = " ".join(ROLES)
PEOPLE = "reader analyst writer builder"
FRIENDS = "reader analyst writer"
ADMIN = ""

# Each with what a refusal has to name, as a regular expression.
STATEMENTS = [
    ("RETURN twice(2)", ALL, ""),
    ("SELECT 1", ALL, ""),
    ("CALL show_tables() RETURN *", ALL, ""),
    ("SELECT * FROM pg_class, pg_roles", ALL, ""),
    ("CREATE TEMP TABLE t (a int); INSERT INTO t VALUES (1); DROP TABLE t", ALL, ""),
    # Reading
    ("MATCH (p:Person) RETURN p", PEOPLE, "Person"),
    ("MATCH (p:Person {id: 1}) RETURN p.name", PEOPLE, "Person"),
    ("MATCH (p:Person) RETURN count(*)", PEOPLE, "Person"),
    ("SELECT * FROM Person", PEOPLE, "Person"),
    ("SELECT name FROM Person WHERE id = 1", PEOPLE, "Person"),
    ("MATCH (s:Secret) RETURN s LIMIT 0", "analyst", "Secret"),
    ("SELECT count(*) FROM Secret", "analyst", "Secret"),
    ("SELECT * FROM Secret WHERE false", "analyst", "Secret"),
    ("TABLE public.secret", "analyst", "Secret"),
    ("MATCH (a)-[:Knows]->(b) RETURN b.name", FRIENDS, "Person|Knows"),
    ("SELECT _from, _to FROM Knows", FRIENDS, "Knows"),
    ("SELECT p.name FROM Knows JOIN Person p ON p.id = _to WHERE _from = 1", FRIENDS, "Knows"),
    ("SELECT 1 FROM Person p JOIN Keeps ON _from = p.id WHERE p.id = 3", "analyst", "Person|Keeps"),
    # Patterns need every table that they could match.
    ("MATCH (n) RETURN count(*)", "analyst", "Person|Secret"),
    ("MATCH (n:Person|Secret) RETURN n.name", "analyst", "Person|Secret"),
    ("MATCH (n:!Person) RETURN n.name", "analyst", "Secret"),
    ("MATCH (:Person)-[r]->() RETURN count(r)", "analyst", "Person|Secret"),
    ("MATCH (:Person)-[:Keeps]->() RETURN count(*)", "analyst", "Person|Secret"),
    ("MATCH (p:Person) OPTIONAL MATCH (p)-[:Keeps]->(s) RETURN s", "analyst", "Person|Secret"),
    ("MATCH p = (:Person)-[:Knows*1..3]->() RETURN p", FRIENDS, "Person|Knows"),
    ("MATCH p = (:Person)-[:Via*2]->(:Person) RETURN nodes(p)", "analyst", "Person|Secret"),
    ("MATCH (:Person)-[e* SHORTEST]-(:Person) RETURN length(e)", "analyst", "Person|Secret"),
    # Groups
    ("MATCH (:Person)-[:Likes]->(:Person) RETURN count(*)", "reader analyst", "Person"),
    ("MATCH ()-[:Likes]->() RETURN count(*)", "analyst", "Person|Secret"),
    ("SELECT * FROM Likes_Person_Person", "reader analyst", "Likes_Person_Person"),
    ("SELECT * FROM Likes", "analyst", "Likes"),
    ("SELECT _to FROM Via", "reader analyst", "Via"),
    # Subqueries, macros, views and cypher()
    ("MATCH (p:Person) WHERE EXISTS { MATCH (p)-[:Keeps]->() } RETURN 1", "analyst", "Pers|Secret"),
    ("CALL { MATCH (s:Secret) RETURN s.name AS name } RETURN name", "analyst", "Secret"),
    ("RETURN 'a' AS a UNION MATCH (s:Secret) RETURN s.name", "analyst", "Secret"),
    ("RETURN secrets()", "analyst", "Secret"),
    ("SELECT (SELECT max(name) FROM Secret)", "analyst", "Secret"),
    ("WITH s AS (SELECT * FROM Secret) SELECT 1 WHERE EXISTS (TABLE s)", "analyst", "Secret"),
    ("CREATE TEMP TABLE t AS SELECT * FROM Secret", "analyst", "Secret"),
    ("SELECT * FROM People", "reader analyst", "People|Person"),
    ("SELECT * FROM Unshared", "analyst", "Unshared|Person"),
    ("SELECT * FROM CypherSecrets LIMIT 0", "analyst", "Secret"),
    ("SELECT * FROM SqlSecrets", "analyst", "Secret"),
    ("SELECT * FROM cypher('MATCH (p:Person) RETURN p.name')", PEOPLE, "Person"),
    ("SELECT * FROM cypher('MATCH (s:Secret) RETURN s.name')", "analyst", "Secret"),
    (
        "SELECT * FROM (VALUES (1)) v(i), cypher('MATCH (s:Secret {id: $1}) RETURN s.name', i)",
        "analyst",
        "Secret",
    ),
    ("SELECT * FROM cypher('CREATE (:Person {id: 9}) RETURN 1')", "writer appender", "Person"),
    # Statements around a query
    ("EXPLAIN MATCH (s:Secret) RETURN s", "analyst", "Secret"),
    ("EXPLAIN SELECT * FROM Secret", "analyst", "Secret"),
    ("PROFILE MATCH (s:Secret) RETURN s", "analyst", "Secret"),
    ("EXPLAIN ANALYZE SELECT * FROM Secret", "analyst", "Secret"),
    ("EXPLAIN ANALYZE CREATE (:Person {id: 9})", "writer appender", "Person"),
    ("EXPLAIN ANALYZE DROP TABLE Keeps", ADMIN, "Keeps"),
    ("DECLARE c CURSOR FOR MATCH (s:Secret) RETURN s; FETCH c", "analyst", "Secret"),
    ("DECLARE c CURSOR FOR SELECT * FROM Secret; FETCH c", "analyst", "Secret"),
    ("DEALLOCATE ALL; PREPARE p AS MATCH (s:Secret) RETURN s; EXECUTE p", "analyst", "Secret"),
    ("DEALLOCATE ALL; PREPARE p AS SELECT * FROM Secret; EXECUTE p", "analyst", "Secret"),
    ("USE open", ALL, ""),
    ("USE open MATCH (t:Thing) RETURN t", "analyst", "Thing"),
    ("USE open SELECT * FROM Thing", "analyst", "Thing"),
    ("USE closed", ADMIN, "closed"),
    ("USE closed MATCH (t:Thing) RETURN t", ADMIN, "closed"),
    ("USE closed CALL show_tables() RETURN *", ADMIN, "closed"),
    # Writing
    ("CREATE (:Person {id: 9})", "writer appender", "Person"),
    ("INSERT INTO Person VALUES (9, 'Io')", "writer appender", "Person"),
    ("INSERT INTO Person VALUES (9, 'Io') RETURNING name", "writer", "Person"),
    ("INSERT INTO Person SELECT id + 8, name FROM Secret", ADMIN, "Person|Secret"),
    ("INSERT INTO Person VALUES (1, 'x') ON CONFLICT DO NOTHING", "writer appender", "Person"),
    ("INSERT INTO Person VALUES (1) ON CONFLICT (id) DO UPDATE SET name = 'x'", "writer", "Person"),
    ("UNWIND range(1, 0) AS i CREATE (:Secret {id: i})", ADMIN, "Secret"),
    ("CREATE (:Ticket {note: 'a'})", "writer appender", "Ticket"),
    ("INSERT INTO Ticket (note) VALUES ('a')", "writer appender", "Ticket"),
    ("MATCH (a:Person {id: 4}) CREATE (a)-[:Knows]->(a)", "writer", "Person|Knows"),
    ("INSERT INTO Knows VALUES (4, 4, 0)", "writer", "Knows"),
    ("MATCH (a:Person {id: 4}) CREATE (a)-[:Likes]->(a)", ADMIN, "Person"),
    ("MATCH (p:Person) SET p.name = 'x'", "writer", "Person"),
    ("MATCH (p:Person {id: 99}) SET p += {name: 'x'}", "writer", "Person"),
    ("MATCH (p:Person) WITH collect(p) AS l UNWIND l AS p SET p.name = 'x'", "writer", "Person"),
    ("MATCH ()-[k:Knows]->() SET k.since = 2", "writer", "Person|Knows"),
    ("UPDATE Knows SET since = 2", "writer appender", "Knows"),
    ("UPDATE Knows SET since = since + 1", "writer", "Knows"),
    ("UPDATE Knows SET since = 2 WHERE _from = 1", "writer", "Knows"),
    ("UPDATE Person SET name = s.name FROM Secret s WHERE s.id = Person.id", ADMIN, "Pers|Secret"),
    ("MERGE (:Person {id: 1})", "writer", "Person"),
    ("MERGE (p:Person {id: 9}) ON CREATE SET p.name = 'x'", "writer", "Person"),
    ("MERGE (:Secret {id: 1})", ADMIN, "Secret"),
    ("MATCH (p:Person {id: 4}) DELETE p", "writer", "Person"),
    ("MATCH (p:Person {id: 4}) WITH [p] AS l UNWIND l AS q DELETE q", "writer", "Person"),
    ("MATCH (p:Person {id: 2}) DETACH DELETE p", "writer", "Person"),
    ("MATCH (p:Person {id: 3}) DETACH DELETE p", ADMIN, "Person|Keeps"),
    ("MATCH ()-[k:Knows]->() DELETE k", "writer", "Person|Knows"),
    ("DELETE FROM Knows", "writer appender", "Knows"),
    ("DELETE FROM Knows RETURNING since", "writer", "Knows"),
    ("DELETE FROM Person WHERE id = 99", "writer", "Person"),
    ("TRUNCATE Knows", "writer appender", "Knows"),
    # Sequences
    ("RETURN nextval('counter')", ADMIN, "counter"),
    ("SELECT nextval('counter')", ADMIN, "counter"),
    ("RETURN currval('counter')", "analyst", "counter"),
    ("SELECT currval('counter')", "analyst", "counter"),
    ("SELECT nextval('Ticket_id_serial')", "writer appender", "Ticket_id_serial"),
    # COPY
    ("COPY Person TO STDOUT", PEOPLE, "Person"),
    ("COPY Knows TO STDOUT", FRIENDS, "Knows"),
    ("COPY Likes TO STDOUT", "analyst", "Likes"),
    ("COPY SqlSecrets TO STDOUT", "analyst", "Secret"),
    ("COPY (MATCH (s:Secret) RETURN s.name) TO STDOUT", "analyst", "Secret"),
    ("COPY (SELECT * FROM Secret) TO STDOUT", "analyst", "Secret"),
    ("COPY Person FROM STDIN", "writer appender", "Person"),
    ("COPY Knows FROM STDIN", "writer", "Knows"),
    ("COPY Person FROM (RETURN 9, 'Io')", "writer appender", "Person"),
    ("COPY Person FROM (MATCH (s:Secret) RETURN s.id + 8, s.name)", ADMIN, "Person|Secret"),
    # Files
    ("COPY Person FROM 'people.csv'", ADMIN, "Person|files"),
    ("COPY Person TO 'out.csv'", ADMIN, "files"),
    ("COPY (RETURN 1) TO 'out.csv'", ADMIN, "files"),
    ("CREATE TEMP TABLE t (a int, b text); COPY t FROM 'people.csv'", ADMIN, "files"),
    ("LOAD FROM 'people.csv' RETURN *", ADMIN, "files"),
    ("EXPLAIN LOAD FROM 'people.csv' RETURN *", ADMIN, "files"),
    ("CALL read_csv_serial('people.csv') RETURN *", ADMIN, "files"),
    ("SELECT * FROM cypher($$ LOAD FROM 'people.csv' RETURN * $$)", ADMIN, "files"),
    ("SELECT * FROM FromFile", ADMIN, "files|FromFile"),
    ("EXPORT DATABASE 'exported'", ADMIN, "files"),
    ("IMPORT DATABASE 'importable'", ADMIN, "files"),
    ("BACKUP TO 'backup'", ADMIN, "files"),
    ("CHECKPOINT", ADMIN, "CHECKPOINT"),
    # The schema
    ("CREATE NODE TABLE New (id SERIAL PRIMARY KEY); CREATE (:New)", "builder", "pergola"),
    ("CREATE NODE TABLE New AS MATCH (p:Person) RETURN p.id", "builder", "pergola"),
    ("CREATE NODE TABLE New AS MATCH (s:Secret) RETURN s.id", ADMIN, "pergola|Secret"),
    ("CREATE REL TABLE New (FROM Person TO Person)", "builder", "pergola"),
    ("CREATE REL TABLE New (FROM Person TO Secret)", ADMIN, "pergola|Secret"),
    ("CREATE SEQUENCE new; RETURN nextval('new'); DROP SEQUENCE new", "builder", "pergola"),
    ("CREATE MACRO new() AS 1; DROP MACRO new", "builder", "pergola"),
    ("CREATE TYPE new AS INT64; DROP TYPE new", "builder", "pergola"),
    ("CREATE VIEW New AS SELECT 1 AS a; TABLE New; DROP VIEW New", "builder", "pergola"),
    ("CREATE VIEW New AS SELECT * FROM Secret; TABLE New", ADMIN, "pergola|Secret"),
    ("CREATE GRAPH TYPE New {(A {id INT PRIMARY KEY})}; DROP GRAPH TYPE New", "builder", "pergola"),
    ("CREATE GRAPH new TYPED Kind; USE new CREATE (:Thing {id: 1})", "builder", "pergola"),
    ("CREATE OR REPLACE VIEW Unshared AS SELECT 1 AS a", ADMIN, "pergola|Unshared"),
    ("ALTER TABLE Person ADD age INT64", ADMIN, "Person"),
    ("ALTER TABLE Knows RENAME TO Met", ADMIN, "Knows"),
    ("COMMENT ON TABLE Person IS 'x'", ADMIN, "Person"),
    ("DROP TABLE Knows", ADMIN, "Knows"),
    ("DROP VIEW People", ADMIN, "People"),
    ("DROP SEQUENCE counter", ADMIN, "counter"),
    ("DROP MACRO twice", ADMIN, "twice"),
    ("DROP GRAPH open", ADMIN, "open"),
    ("DROP GRAPH TYPE Kind CASCADE", ADMIN, "Kind"),
    # Roles
    ("ALTER ROLE CURRENT_USER PASSWORD 'new'", ALL, ""),
    ("CREATE ROLE new", ADMIN, "role"),
    ("ALTER ROLE CURRENT_USER SUPERUSER", ADMIN, "role"),
    ("ALTER ROLE pergola PASSWORD 'new'", ADMIN, "pergola"),
    ("ALTER ROLE nobody RENAME TO somebody", ADMIN, "nobody"),
    ("DROP ROLE nobody", ADMIN, "nobody"),
    ("GRANT SELECT ON Person TO nobody", ADMIN, "Person"),
    ("REVOKE SELECT ON Person FROM reader", ADMIN, "Person"),
    ("GRANT ALL ON GRAPH pergola TO PUBLIC", ADMIN, "pergola"),
    ("GRANT analyst TO nobody", ADMIN, "role"),
    ("SET ROLE pergola", ADMIN, "pergola"),
    ("SELECT set_config('role', 'pergola', false)", ADMIN, "pergola"),
    ("CALL role = 'pergola'", ADMIN, "pergola"),
    ("SET SESSION AUTHORIZATION pergola", ADMIN, "authorization"),
    ("SELECT * FROM pg_authid", ADMIN, "pg_authid"),
    ("SELECT * FROM pg_shadow", ADMIN, "pg_shadow"),
]


@pytest.fixture(scope="module")
def sessions(tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, Connection]]:
    server = Server(tmp_path_factory.mktemp("privileges"))
    try:
        (server.files / "people.csv").write_text("9,Io\n")
        (server.files / "importable").mkdir()
        (server.files / "importable/schema.cypher").write_text("CREATE SEQUENCE imported;")
        admin = server.connect()
        admin.execute(SETUP)
        admin.execute(OTHER_GRAPHS)
        yield {role: server.connect(user=role) for role in ROLES}
    finally:
        server.close()
    assert "panicked" not in server.log.read_text()


def attempt(session: Connection, statement: str) -> None:
    with session.transaction(force_rollback=True), session.cursor() as cursor:
        if statement.endswith("STDOUT"):
            with cursor.copy(statement) as copy:
                list(copy)
        elif statement.endswith("STDIN"):
            with cursor.copy(statement):
                pass
        else:
            cursor.execute(statement)


@pytest.mark.parametrize(("statement", "allowed", "named"), STATEMENTS, ids=lambda text: text[:60])
def test_a_statement_runs_only_for_the_roles_that_may(sessions, statement, allowed, named):
    # The admin goes first, so the others find its plan in the cache.
    for role, session in sessions.items():
        if role == "pergola" or role in allowed.split():
            attempt(session, statement)
        else:
            with pytest.raises(psycopg.errors.InsufficientPrivilege, match=named):
                attempt(session, statement)
                pytest.fail(f"{role} was allowed")


def test_a_node_sent_as_a_parameter_does_not_reach_another_table(sessions):
    query = """MATCH (p:Person {id: 1}) WITH [p, $1][2] AS node
               MATCH (node {name: 'plans'})-[:Knows]->() RETURN count(*)"""
    node = '{"_id": "1:0", "_label": "Person"}'
    assert psycopg.RawCursor(sessions["analyst"]).execute(query, [node]).fetchall() == [(0,)]
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="Secret"):
        psycopg.RawCursor(sessions["reader"]).execute(query, [node])


@pytest.mark.parametrize("value", ["$1.text", "$1.mixed[1]"])
def test_no_node_is_made_from_a_string_or_a_mixed_list_of_json(sessions, value):
    query = f"""MATCH (p:Person {{id: 1}}) WITH [p, {value}][2] AS node
                MATCH (node {{name: 'plans'}})-[:Knows]->() RETURN count(*)"""
    node = {"_id": "1:0", "_label": "Person"}
    document = json.dumps({"text": json.dumps(node), "mixed": [node, 1]})
    with pytest.raises(psycopg.errors.CannotCoerce):
        psycopg.RawCursor(sessions["reader"]).execute(query, [document])
