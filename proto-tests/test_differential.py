"""A short run of what `make differential` does at length."""

from collections import Counter
from contextlib import closing

import pytest

from differential.comparison import Round, Verdict
from differential.kuzu_process import Kuzu

QUERIES = 50


@pytest.fixture(scope="module")
def kuzu():
    with closing(Kuzu()) as process:
        yield process


@pytest.mark.parametrize("seed", range(4))
def test_random_queries_get_kuzus_answers(seed, kuzu, tmp_path):
    verdicts = Counter()
    with Round(seed, tmp_path, kuzu) as game:
        for outcome in game.outcomes(QUERIES):
            assert outcome.verdict != Verdict.UNEXPLAINED, str(game.reduced(outcome))
            verdicts[outcome.verdict] += 1
    # Otherwise a broken Kùzu, or a generator of invalid queries, would pass unnoticed.
    assert verdicts[Verdict.SAME] > QUERIES * 0.7, verdicts
