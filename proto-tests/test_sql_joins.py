"""Random joins give PostgreSQL's rows, whichever way Pergola chooses to walk them."""

import random
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psycopg
import pytest

from postgres import running_postgres
from server import Connection, Server

GRAPH = """
CREATE NODE TABLE cat (id INT64 PRIMARY KEY, n INT64, toy STRING);
CREATE NODE TABLE toy (id STRING PRIMARY KEY, n INT32);
CREATE NODE TABLE box (id INT16 PRIMARY KEY, n INT16);
CREATE REL TABLE chases (FROM cat TO cat, n INT64);
CREATE REL TABLE owns (FROM cat TO toy, n INT64);
CREATE REL TABLE sits (FROM cat TO box, FROM cat TO cat, n INT64);
CREATE REL TABLE holds (FROM box TO toy, n INT64);
"""
TABLES = """
CREATE TABLE cat (id bigint PRIMARY KEY, n bigint, toy text);
CREATE TABLE toy (id text PRIMARY KEY, n int);
CREATE TABLE box (id smallint PRIMARY KEY, n smallint);
CREATE TABLE chases (_from bigint, _to bigint, n bigint);
CREATE TABLE owns (_from bigint, _to text, n bigint);
CREATE TABLE sits_cat_box (_from bigint, _to smallint, n bigint);
CREATE TABLE sits_cat_cat (_from bigint, _to bigint, n bigint);
CREATE TABLE holds (_from smallint, _to text, n bigint);
CREATE VIEW sits AS SELECT _from, n FROM sits_cat_box UNION ALL SELECT _from, n FROM sits_cat_cat;
"""
SHARED = """
CREATE VIEW friends AS SELECT c.id, c.n + 1 AS n, e._to FROM cat c JOIN chases e ON e._from = c.id;
CREATE TEMPORARY TABLE picks (id int, n int);
INSERT INTO picks VALUES (1, 1), (1, 2), (4, NULL), (NULL, 0), (99, 3)
"""
KEYS: dict[str, list[Any]] = {
    "cat": [*range(-2, 14), 2**40],
    "toy": [f"t{number}" for number in range(7)] + [""],
    "box": list(range(5)),
}
RELS = {
    "chases": ("cat", "cat"),
    "owns": ("cat", "toy"),
    "sits_cat_box": ("cat", "box"),
    "sits_cat_cat": ("cat", "cat"),
    "holds": ("box", "toy"),
}
# What can stand in FROM, and the table whose keys each of its columns holds. All have `n`.
SOURCES: dict[str, dict[str, str]] = {
    "cat": {"id": "cat", "toy": "toy"},
    "toy": {"id": "toy"},
    "box": {"id": "box"},
    **{name: {"_from": ends[0], "_to": ends[1]} for name, ends in RELS.items()},
    "sits": {"_from": "cat"},
    "friends": {"id": "cat", "_to": "cat"},
    "picks": {"id": "cat"},
    "(SELECT _to AS id, count(*) AS n FROM chases GROUP BY _to)": {"id": "cat"},
    "(SELECT _to, _from, coalesce(n, 7) AS n FROM owns WHERE n IS DISTINCT FROM 1)": {
        "_from": "cat",
        "_to": "toy",
    },
    "(SELECT c.id, e._to, e.n FROM cat c LEFT JOIN owns e ON e._from = c.id)": {
        "id": "cat",
        "_to": "toy",
    },
}
STRAY_KEYS: dict[str, list[Any]] = {
    "cat": [None, 77, -(2**62)],
    "toy": [None, "none"],
    "box": [None, 2**16 + 1, 2**32],
}


def fill(rng: random.Random) -> list[tuple[str, list[Any]]]:
    def small() -> int | None:
        return rng.choice([None, 0, 1, 2, 3])

    toys = KEYS["toy"] + STRAY_KEYS["toy"]
    rows: list[tuple[str, list[Any]]] = [
        *(("cat", [key, small(), rng.choice(toys)]) for key in KEYS["cat"]),
        *((table, [key, small()]) for table in ("toy", "box") for key in KEYS[table]),
    ]
    for name, (source, target) in RELS.items():
        for _ in range(45 if name == "chases" else 14):
            rows.append((name, [rng.choice(KEYS[source][2:]), rng.choice(KEYS[target]), small()]))
    return [(f"INSERT INTO {t} VALUES ({', '.join(['%s'] * len(row))})", row) for t, row in rows]


@dataclass
class Query:
    """Writes a random query. Each parameter is a key of the table in `parameters`, or a list."""

    rng: random.Random
    parameters: dict[str, tuple[str, bool]] = field(default_factory=dict)
    aliases: int = 0

    def source(self) -> tuple[str, dict[str, str], str]:
        """The text for FROM, its columns of keys, and its `n`."""
        text = self.rng.choice([*SOURCES, "cat", "cat", "chases", "chases", "chases"])
        self.aliases += 1
        alias = f"t{self.aliases}"
        keys = {f"{alias}.{column}": table for column, table in SOURCES[text].items()}
        return f"{text} {alias}", keys, f"{alias}.n"

    def value(self, table: str, *, is_list: bool = False) -> str:
        if is_list or self.rng.random() < 0.6:
            name = f"p{len(self.parameters)}"
            self.parameters[name] = table, is_list
            return f"%({name})s" + ("::text[]" if table == "toy" else "::bigint[]") * is_list
        key = self.rng.choice(KEYS[table] + STRAY_KEYS[table])
        return "NULL" if key is None else repr(key)

    def link(self, left: dict[str, str], right: dict[str, str]) -> str | None:
        def match(a: str, b: str) -> bool:
            return a == b or ("toy" not in (a, b) and self.rng.random() < 0.15)

        pairs = [[a, b] for a in left for b in right if match(left[a], right[b])]
        return " = ".join(self.rng.sample(self.rng.choice(pairs), 2)) if pairs else None

    def condition(self, keys: dict[str, str], numbers: list[str], depth: int) -> str:
        rng = self.rng
        column, table = rng.choice(list(keys.items()))
        match rng.randrange(12 if depth < 2 else 8):
            case 0 | 1:
                return f"{column} = {self.value(table)}"
            case 2:
                values = [self.value(table) for _ in range(rng.choice([2, 3, 20]))]
                return f"{column} {rng.choice(['IN', 'IN', 'NOT IN'])} ({', '.join(values)})"
            case 3:
                test = rng.choice(["= ANY", "= ANY", "<> ALL"])
                return f"{column} {test} ({self.value(table, is_list=True)})"
            case 4:
                return f"{column} {rng.choice(['<', '>=', '<>'])} {self.value(table)}"
            case 5:
                test = rng.choice(["IS NULL", "> 0", "+ 1 <= 3", f"<= {rng.choice(numbers)}"])
                return f"{rng.choice(numbers)} {test}"
            case 6:
                return self.link(keys, keys) or "true"
            case 7:
                other = rng.choice([f"{column} = {self.value(table)}", f"{numbers[0]} = 1"])
                return f"({column} = {self.value(table)} OR {other})"
        tables, inner, inner_numbers, where = self.tables(rng.randint(1, 2), depth + 1)
        same = [name for name, its_table in inner.items() if its_table == table]
        if same and rng.random() < 0.3:
            test = rng.choice(["IN", "IN", "NOT IN"])
            return f"{column} {test} (SELECT {rng.choice(same)} FROM {tables} WHERE {where})"
        links = [self.link(keys, inner) or "true" for _ in range(rng.choice([1, 1, 2]))]
        if rng.random() < 0.2:
            links.append(self.condition(keys | inner, numbers + inner_numbers, depth + 1))
        body = f"FROM {tables} WHERE {' AND '.join([where, *links])}"
        forms = ["EXISTS (SELECT 1 {})", "NOT EXISTS (SELECT {} LIMIT 1)"]
        return rng.choice([*forms, *forms, "(SELECT count(*) {}) = 1"]).format(body)

    def tables(self, count: int, depth: int) -> tuple[str, dict[str, str], list[str], str]:
        """A FROM, its columns of keys, its other columns, and a WHERE."""
        rng = self.rng
        text, keys, number = self.source()
        numbers, where = [number], []
        is_list = rng.random() < 0.25
        while len(numbers) < count:
            other, other_keys, number = self.source()
            if not (link := self.link(keys, other_keys)):
                continue
            keys, numbers = keys | other_keys, [*numbers, number]
            if is_list:
                text = rng.choice([f"{text}, {other}", f"{other}, {text}"])
                where.append(link)
                continue
            if rng.random() < 0.25:
                link += f" AND {self.condition(keys, numbers, depth + 1)}"
            text += f" {rng.choice(['', '', '', 'LEFT', 'LEFT', 'RIGHT'])} JOIN {other} ON {link}"
        where += [self.condition(keys, numbers, depth) for _ in range(rng.choice([0, 1, 1, 2]))]
        return text, keys, numbers, " AND ".join(where) or "true"

    def text(self) -> str:
        tables, keys, numbers, where = self.tables(self.rng.randint(1, 4), 0)
        columns = self.rng.sample([*keys, *numbers], 2)
        select, rest = self.rng.choice(
            [
                (", ".join([*keys, *numbers]), ""),
                (", ".join(columns), ""),
                ("count(*)", ""),
                (f"count(DISTINCT {columns[0]})", ""),
                (f"{columns[0]}, count(*), sum({numbers[-1]})", "GROUP BY 1"),
                (", ".join(columns), "ORDER BY 1 DESC, 2 LIMIT 4"),
            ]
        )
        return f"SELECT {select} FROM {tables} WHERE {where} {rest}"

    def values(self) -> dict[str, Any]:
        def key(table: str) -> Any:
            return self.rng.choice(KEYS[table] * 2 + STRAY_KEYS[table])

        return {
            name: [key(table) for _ in range(self.rng.randrange(5))] if is_list else key(table)
            for name, (table, is_list) in self.parameters.items()
        }


def change(rng: random.Random) -> str:
    cat, other = rng.sample(KEYS["cat"], 2)
    unlink = [
        f"DELETE FROM {name} WHERE {column} = {cat}"
        for name, ends in RELS.items()
        for column, end in zip(["_from", "_to"], ends, strict=True)
        if end == "cat"
    ]
    return rng.choice(
        [
            "; ".join([*unlink, f"DELETE FROM cat WHERE id = {cat}"]),
            f"INSERT INTO cat VALUES ({cat}, 2, 't1') ON CONFLICT (id) DO UPDATE SET n = 3",
            f"INSERT INTO chases SELECT a.id, b.id, a.n FROM cat a, cat b "
            f"WHERE a.id = {cat} AND b.id IN ({other}, 3, {cat})",
            f"UPDATE chases e SET n = c.n FROM cat c WHERE c.id = e._from AND e._to = {cat}",
            f"DELETE FROM owns e USING chases f WHERE f._to = e._from AND f._from = {cat}",
        ]
    )


@pytest.fixture(scope="module")
def postgres_url() -> Iterator[str]:
    with running_postgres() as url:
        yield url


@pytest.mark.parametrize(("seed", "size"), [(1, "3"), (2, "1024")])
def test_random_joins(postgres_url: str, tmp_path: Path, seed: int, size: str) -> None:
    rng = random.Random(seed)
    server = Server(tmp_path / "server", ["--batch-rows", size, "--segment-rows", "4"])
    with closing(server), psycopg.connect(postgres_url, autocommit=True) as postgres:
        postgres.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public; SET jit = off")
        pergola = server.connect()
        postgres.execute(TABLES)
        pergola.execute(GRAPH)

        def on_both(text: str, values: Any = None) -> None:
            assert answer(pergola, text, values) == answer(postgres, text, values), (text, values)

        for text, row in fill(rng):
            on_both(text, row)
        pergola.execute("CHECKPOINT")
        on_both(SHARED)
        for _ in range(8):
            queries = [Query(rng) for _ in range(10)]
            texts = [query.text() for query in queries]
            # A plan made before the changes has to see them, committed or not.
            on_both("BEGIN")
            for _ in range(2):
                for query, text in zip(queries, texts, strict=True):
                    on_both(text, query.values())
                on_both(change(rng))
            on_both(rng.choice(["COMMIT", "ROLLBACK"]))


def answer(db: Connection, text: str, values: Any) -> Any:
    cursor = db.execute(text.encode(), values)
    if cursor.description is None:
        return cursor.statusmessage
    types = [column.type_code for column in cursor.description]
    return types, sorted(cursor.fetchall(), key=repr)
