"""Random columns for the generators."""

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from benches.workload import Random

Integers = npt.NDArray[np.int64]

SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]


def words(random: Random, count: int, syllables: int) -> pa.Array:
    parts = random.choice(np.array(SYLLABLES, "S2"), (count, syllables))
    return pa.array(parts.view(f"S{2 * syllables}").ravel()).cast(pa.string())


def popular(random: Random, population: int, count: int) -> Integers:
    """Draws rows by a power law. The popular ones are scattered over the table."""
    ranks = (population * random.random(count) ** 3).astype(np.int64)
    return random.permutation(population)[ranks]


def active(random: Random, population: int, count: int) -> Integers:
    """Draws rows with log-normal weights: most are drawn a few times, and some very often."""
    weights = random.lognormal(0, 1, population)
    draws = random.multinomial(count, weights / weights.sum())
    return np.repeat(np.arange(population), draws)


def distinct_pairs(
    random: Random, sources: Integers, targets: Integers, count: int
) -> tuple[Integers, Integers]:
    """At most `count` different pairs, in no order, so that no loader finds them sorted."""
    pairs = np.sort(sources << 32 | targets)
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    random.shuffle(pairs)
    return pairs[:count] >> 32, pairs[:count] & 0xFFFFFFFF
