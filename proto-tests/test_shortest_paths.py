"""`shortestPath(…) WHERE …` on random graphs, against a list of all their trails."""

import random
from collections import Counter, defaultdict

import pytest

NODES, RELS, LONGEST = 6, 9, 5

# Each condition in Cypher, and for the model on the nodes, the weights and the row's `x`.
CONDITIONS = {
    "all(r IN rels(p) WHERE r.w < 3)": lambda nodes, weights, x: all(w < 3 for w in weights),
    "all(r IN e WHERE r.w <> x)": lambda nodes, weights, x: x not in weights,
    "NOT any(r IN rels(p) WHERE r.w = a.id)": lambda nodes, weights, x: nodes[0] not in weights,
    "none(n IN nodes(p) WHERE n.id = x)": lambda nodes, weights, x: x not in nodes,
    "all(n IN nodes(e) WHERE n.id <> 2)": lambda nodes, weights, x: 2 not in nodes[1:-1],
    "NOT blocked IN nodes(p)": lambda nodes, weights, x: x + 2 not in nodes,
    "any(n IN nodes(p) WHERE n.id = x)": lambda nodes, weights, x: x in nodes,
    "single(r IN rels(p) WHERE r.w = 1)": lambda nodes, weights, x: weights.count(1) == 1,
    "all(r IN rels(p) WHERE r.w < length(p))": lambda _, weights, x: max(weights) < len(weights),
    "length(p) > x": lambda nodes, weights, x: len(weights) > x,
    "length(p) <= 2": lambda nodes, weights, x: len(weights) <= 2,
    "(length(p) = 3 OR b.id = 0)": lambda nodes, weights, x: len(weights) == 3 or nodes[-1] == 0,
    "rels(p)[1].w >= rels(p)[-1].w": lambda nodes, weights, x: weights[0] >= weights[-1],
    "list_sum(properties(rels(p), 'w')) > 4": lambda nodes, weights, x: sum(weights) > 4,
    "COUNT { MATCH (m) WHERE m IN nodes(p) } > 2": lambda nodes, weights, x: len(set(nodes)) > 2,
    "a.id < b.id": lambda nodes, weights, x: nodes[0] < nodes[-1],
}


def trails(rels, arrow):
    """The nodes, the rels' numbers and the weights of each trail between two different nodes."""
    steps = [(number, *rel) for number, rel in enumerate(rels)]
    back = [(number, target, source, w) for number, source, target, w in steps]
    steps = {"->": steps, "<-": back, "-": steps + back}[arrow]
    level = [((node,), (), ()) for node in range(NODES)]
    for _ in range(LONGEST):
        level = [
            ((*nodes, target), (*used, number), (*weights, w))
            for nodes, used, weights in level
            for number, source, target, w in steps
            if source == nodes[-1] and number not in used
        ]
        yield from (trail for trail in level if trail[0][0] != trail[0][-1])


def shortest(rels, arrow, conditions):
    found = defaultdict(list)
    for nodes, used, weights in trails(rels, arrow):
        for x in (1, 2):
            known = found[x, nodes[0], nodes[-1]]
            is_short = not known or len(known[0]) == len(used)
            if is_short and all(CONDITIONS[each](nodes, weights, x) for each in conditions):
                known.append(used)
    return {ends: paths for ends, paths in found.items() if paths}


@pytest.mark.parametrize(("seed", "flags"), [(1, []), (2, ["--batch-rows=3"])])
def test_the_where_is_a_part_of_the_search(start_server, seed, flags):
    dice, db = random.Random(seed), start_server(*flags).connect()
    rels = [(*dice.choices(range(NODES), k=2), dice.randrange(4)) for _ in range(RELS)]
    db.execute("CREATE NODE TABLE N(id INT64 PRIMARY KEY)")
    db.execute("CREATE REL TABLE R(FROM N TO N, number INT64, w INT64)")
    db.execute(f"UNWIND range(0, {NODES - 1}) AS id CREATE (:N {{id: id}})")
    for number, rel in enumerate(rels):
        db.execute("INSERT INTO R (number, _from, _to, w) VALUES (%s, %s, %s, %s)", [number, *rel])

    for first in CONDITIONS:
        conditions = [first, *dice.sample(list(CONDITIONS), dice.randrange(2))]
        arrow = dice.choice(["->", "<-", "-"])
        rel = f"-[e:R*..{LONGEST}]-"
        rel = {"->": f"{rel}>", "<-": f"<{rel}", "-": rel}[arrow]
        expected = shortest(rels, arrow, conditions)
        for function in ("shortestPath", "allShortestPaths"):
            query = (
                f"UNWIND [1, 2] AS x MATCH (blocked {{id: x + 2}}), p = {function}((a){rel}(b)) "
                f"WHERE {' AND '.join(conditions)} "
                "RETURN x, a.id, b.id, properties(rels(p), 'number')"
            )
            found = defaultdict(list)
            for *ends, used in db.execute(query):
                found[tuple(ends)].append(tuple(used))
            assert found.keys() == expected.keys(), query
            for ends, paths in found.items():
                if function == "shortestPath":
                    assert len(paths) == 1 and paths[0] in expected[ends], query
                else:
                    assert Counter(paths) == Counter(expected[ends]), query
