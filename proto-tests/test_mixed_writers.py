"""Many clients merge, delete and change the schema at once, through checkpoints and a crash.

Each transaction returns what it did, and the acknowledged ones have to explain the graph. No order
of commits is needed for that. A node or rel gets a stamp when it is created, and counts the MERGEs
that came to it. So each stamp that was created is either there at the end or was deleted once, and
in both cases with the count of the acknowledged MERGEs.

$PERGOLA_WRITER_SEEDS sets the number of seeds.
"""

import os
import random
import signal
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import count

import psycopg
import pytest

SEEDS = range(int(os.environ.get("PERGOLA_WRITER_SEEDS", "2")))
CLIENTS, TRANSACTIONS, NAMES = 6, 40, 5

SCHEMA = f"""
CREATE NODE TABLE Post(id INT64 PRIMARY KEY);
CREATE NODE TABLE Keyed(name INT64 PRIMARY KEY, stamp STRING, merges INT64);
CREATE NODE TABLE Loose(id SERIAL PRIMARY KEY, name INT64, stamp STRING, merges INT64);
CREATE NODE TABLE Leaf(id SERIAL PRIMARY KEY, name INT64, stamp STRING, merges INT64);
CREATE REL TABLE Link(FROM Post TO Post, name INT64, stamp STRING, merges INT64);
CREATE REL TABLE Stem(FROM Post TO Leaf);
CREATE NODE TABLE Receipt(id STRING PRIMARY KEY);
UNWIND range(0, {NAMES}) AS id CREATE (:Post {{id: id}});
"""

# For each table: what has to be matched first, and a pattern with its node or rel as `x`.
PATTERNS = {
    "Keyed": ("", "(x:Keyed {name: name})"),
    "Loose": ("", "(x:Loose {name: name})"),
    "Link": ("MATCH (a:Post {id: name}), (b:Post {id: 0})", "(a)-[x:Link {name: name}]->(b)"),
    "Leaf": ("MATCH (a:Post {id: name})", "(a)-[:Stem]->(x:Leaf {name: name})"),
}
EVERY = {table: f"(x:{table})" for table in PATTERNS} | {"Link": "()-[x:Link]->()"}


@dataclass
class Effects:
    created: list = field(default_factory=list)
    merged: list = field(default_factory=list)
    # Each stamp with its count of merges.
    deleted: list = field(default_factory=list)
    # Each table's name, or table and property, with whether it exists afterwards.
    schema: dict = field(default_factory=dict)

    def add(self, other):
        self.created += other.created
        self.merged += other.merged
        self.deleted += other.deleted
        self.schema |= other.schema


class Client:
    def __init__(self, seed, number):
        self.dice = random.Random(f"{seed} {number}")
        self.number = number
        self.stamps = (f"{number}.{serial}" for serial in count())
        self.done = Effects()
        # The receipt and the effects of a transaction whose COMMIT got no answer.
        self.in_doubt = None

    def merge(self, db, effects):
        before, pattern = self.dice.choice(list(PATTERNS.values()))
        names, stamp = self.dice.choices(range(NAMES), k=self.dice.randint(1, 3)), next(self.stamps)
        rows = db.execute(
            f"UNWIND {names} AS name {before} MERGE {pattern} "
            f"ON CREATE SET x.stamp = '{stamp}/' + CAST(name AS STRING), x.merges = 1 "
            "ON MATCH SET x.merges = x.merges + 1 RETURN x.stamp"
        ).fetchall()
        assert len(rows) == len(names), f"{pattern} has a duplicate"
        effects.merged += [found for (found,) in rows]
        effects.created += {found for (found,) in rows if found.startswith(f"{stamp}/")}

    def delete(self, db, effects):
        table = self.dice.choice(list(PATTERNS))
        effects.deleted += db.execute(
            f"MATCH {EVERY[table]} WHERE x.name IN {self.dice.sample(range(NAMES), 3)} "
            "WITH x, x.stamp AS stamp, x.merges AS merges "
            f"{'' if table == 'Link' else 'DETACH'} DELETE x RETURN stamp, merges"
        ).fetchall()

    def change_schema(self, db, effects):
        """A client changes only what has its number, so it knows what there is."""
        table, own = self.dice.choice([*PATTERNS, None]), f"extra{self.number}"
        subject = (table, own) if table else own
        exists = (self.done.schema | effects.schema).get(subject, False)
        if table:
            db.execute(f"ALTER TABLE {table} " + (f"DROP {own}" if exists else f"ADD {own} INT64"))
        elif exists:
            db.execute(f"DROP TABLE {own}")
        else:
            db.execute(f"CREATE REL TABLE {own}(FROM Loose TO Leaf)")
        effects.schema[subject] = not exists

    def step(self, db, effects):
        steps = [self.merge, self.delete, self.change_schema]
        self.dice.choices(steps, weights=[12, 6, 1])[0](db, effects)

    def block(self, db):
        effects, receipt = Effects(), next(self.stamps)
        db.execute(f"BEGIN; CREATE (:Receipt {{id: '{receipt}'}})")
        self.step(db, effects)
        if self.dice.random() < 0.3:
            db.execute("SAVEPOINT s")
            self.step(db, Effects(schema=dict(effects.schema)))
            db.execute("ROLLBACK TO s")
        if self.dice.random() < 0.3:
            self.step(db, effects)
        self.in_doubt = receipt, effects
        try:
            db.execute("COMMIT")
            self.done.add(effects)
        except psycopg.errors.SerializationFailure:
            pass
        self.in_doubt = None

    def run(self, db, may_autocommit, after_each):
        for _ in range(TRANSACTIONS):
            if self.dice.random() < 0.04:
                db.execute("CHECKPOINT")
            if may_autocommit and self.dice.random() < 0.6:
                self.step(db, self.done)
            else:
                self.block(db)
            after_each()

    def settle_doubt(self, db):
        if self.in_doubt:
            (receipt, effects), self.in_doubt = self.in_doubt, None
            if db.execute("MATCH (r:Receipt {id: %s}) RETURN 1", [receipt]).fetchall():
                self.done.add(effects)


def run_all(server, clients, crash_after=None):
    """A lone statement leaves no receipt, so a run that crashes has only transaction blocks."""
    finished, has_crashed = count(1), threading.Event()

    def after_each():
        if next(finished) == crash_after:
            has_crashed.set()
            server.kill()

    def work(client, db):
        try:
            client.run(db, crash_after is None, after_each)
        except psycopg.OperationalError as error:
            if error.sqlstate or not has_crashed.is_set():
                raise

    connections = [server.connect(prepare_threshold=None) for _ in clients]
    with ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(work, clients, connections))


def check(db, clients):
    done = Effects()
    for client in clients:
        client.settle_doubt(db)
        done.add(client.done)
    living = []
    for table, pattern in EVERY.items():
        rows = db.execute(f"MATCH {pattern} RETURN x.name, x.stamp, x.merges").fetchall()
        assert len({name for name, *_ in rows}) == len(rows), f"{table} has a duplicate"
        living += [(stamp, merges) for _, stamp, merges in rows]
    merges = Counter(done.merged)
    assert sorted(living + done.deleted) == sorted((stamp, merges[stamp]) for stamp in done.created)
    assert done.deleted and len(done.merged) > len(done.created)

    leaves = db.execute("MATCH (x:Leaf) RETURN x.name, x.name").fetchall()
    stems = db.execute("MATCH (a)-[:Stem]->(x) RETURN a.id, x.name").fetchall()
    assert sorted(stems) == sorted(leaves)

    names = {name for (name,) in db.execute("CALL show_tables() RETURN name")}
    for table in PATTERNS:
        names |= {
            (table, name) for (name,) in db.execute(f"CALL table_info('{table}') RETURN name")
        }
    assert {subject: subject in names for subject in done.schema} == done.schema


@pytest.mark.parametrize("seed", SEEDS)
def test_no_write_is_lost_or_made_twice(start_server, seed):
    server = start_server(*(["--segment-rows=4", "--batch-rows=2"] if seed % 2 else []))
    server.connect().execute(SCHEMA)
    clients = [Client(seed, number) for number in range(CLIENTS)]

    run_all(server, clients)
    check(server.connect(), clients)

    run_all(
        server, clients, crash_after=random.Random(seed).randint(20, CLIENTS * TRANSACTIONS // 2)
    )
    server.start()
    check(server.connect(), clients)

    run_all(server, clients)
    server.restart(signal.SIGTERM)
    check(server.connect(), clients)
