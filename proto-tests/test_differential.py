"""A short run of what `make differential` does at length, and checks on its referee."""

from collections import Counter
from random import Random

import pytest

from differential import operators
from differential.clauses import Part, Set, SetProperty, Statement, Unwind
from differential.comparison import Comparison
from differential.differences import difference
from differential.errors import NoAnswerError
from differential.generator.statements import Generator
from differential.graph import Graph, Node, Table, random_graph
from differential.referee.statements import rule
from differential.syntax import (
    Constant,
    Entry,
    Match,
    NodePattern,
    Operation,
    PathPattern,
    Property,
    Variable,
)

STATEMENTS = 300


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    with Comparison(tmp_path_factory.mktemp("differential"), most_reports=1) as servers:
        yield servers


@pytest.mark.parametrize("seed", range(4))
def test_random_statements_do_what_the_referee_says(comparison, seed):
    tally = comparison.run(seed, STATEMENTS)
    assert not tally.under("Differences"), "\n".join(tally.reports)
    # Otherwise a generator of idle statements would pass unnoticed.
    outcomes = tally.under("Statements")
    assert outcomes["query with rows"] > STATEMENTS / 4, outcomes
    assert outcomes["write that changes the graph"] > STATEMENTS / 4, outcomes


def graph_of(*values):
    table = Table("A", {"id": "INT64", "i": "INT64"}, {}, key="id")
    return Graph([table], [], [Node(table, {"id": n, "i": i}) for n, i in enumerate(values)], [])


def match(*names):
    return Match(False, tuple(PathPattern(None, NodePattern(name), ()) for name in names), None)


def setting(value, *before):
    change = Set((SetProperty("a", Entry("i", value)),))
    return Statement((Part((*before, change), None),), False, ())


def test_the_referee_has_no_answer_where_the_last_of_unordered_rows_wins():
    with pytest.raises(NoAnswerError, match="order of rows"):
        rule(setting(Property("b", "id"), match("a", "b")), graph_of(0, 0))


def test_the_referee_answers_where_the_order_is_stated_or_does_not_matter():
    last = setting(Variable("u"), match("a"), Unwind(Constant((7, 9), "INT64[]"), "u"))
    assert [node.values["i"] for node in rule(last, graph_of(0)).graph.nodes] == [9]
    counter = setting(Operation(operators.PLUS, (Property("a", "i"), Constant(1))), match("a", "b"))
    assert [node.values["i"] for node in rule(counter, graph_of(0, 5)).graph.nodes] == [2, 7]


@pytest.mark.parametrize("seed", range(10))
def test_a_ruling_holds_in_whatever_order_the_graph_is_scanned(seed):
    random = Random(seed)
    graph = random_graph(random)
    generator = Generator(random, graph)
    for _ in range(100):
        statement, shuffled = generator.statement(writes=True), graph.copy()
        random.shuffle(shuffled.nodes)
        random.shuffle(shuffled.rels)
        try:
            first, second = rule(statement, graph), rule(statement, shuffled)
        except NoAnswerError:
            continue
        assert bool(first.failures) == bool(second.failures), str(statement)
        assert first.contents == second.contents, str(statement)
        assert [*map(Counter, first.runs)] == [*map(Counter, second.runs)], str(statement)


def test_a_write_that_stores_another_value_is_noticed(comparison):
    client, graph = comparison.client(()), graph_of(0)
    client.load(graph)
    sent, ruled = (setting(Constant(value), match("a")) for value in (1, 2))
    assert difference(client, sent, rule(sent, graph), commits=False) is None
    assert difference(client, sent, rule(ruled, graph), commits=False).kind == "another graph"
