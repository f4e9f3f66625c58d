"""Many counters fed in one call give what each gives alone."""

import numpy as np
import pytest

from monitor import DamageCounter
from monitor.counting.counter import feed_rows

OPTIONS = [
    {},
    {"gate": 4},
    {"gate": 500},
    {"mean_stress": "goodman:rm=60"},
    {"classes": 9, "span": (-40, 70), "quantize": True},
]


def lives():
    past = [DamageCounter("en1993:36", **each) for each in OPTIONS]
    for counter in past[1:]:
        counter.feed(np.random.default_rng(1).normal(0, 25, 200))
    return past, [DamageCounter("en1993:36", record=True, **each) for each in OPTIONS]


def test_rows_equal_counters_fed_one_by_one(kernel):
    random, (past, recent), (_, alone) = np.random.default_rng(0), lives(), lives()
    for step in range(60):
        rows = random.permutation(len(OPTIONS))[: random.integers(len(OPTIONS) + 1)]
        signals = random.normal(0, 1 + step, (random.integers(14), len(rows))).round(step % 3).T
        lengths = random.integers(signals.shape[1] + 1, size=len(rows))
        damage, overloads = feed_rows(past, recent, rows, signals, lengths)
        for row, signal, length in zip(rows, signals, lengths, strict=True):
            alone[row].feed(signal[:length])
        expected = [past[row].damage_and_overloads(alone[row]) for row in rows]
        assert list(zip(damage, overloads, strict=True)) == expected
    for together, each in zip(recent, alone, strict=True):
        assert (together.tally(), together.take_closed().tolist()) == (each.tally(), each.take_closed().tolist())


@pytest.mark.parametrize("other", range(1, len(OPTIONS)))
def test_rows_with_other_settings_are_not_joined(kernel, other):
    past, recent = lives()
    with pytest.raises(ValueError, match="same curve"):
        feed_rows(past, recent[other:], [0], [[1.0]], [1])


def test_bad_rows_are_refused(kernel):
    with pytest.raises(ValueError, match=r"stress\[1\] is nan"):
        feed_rows(*lives(), [0], [[1, np.nan]], [2])
    with pytest.raises(ValueError, match="a signal for each"):
        feed_rows(*lives(), [0, 1], [[1.0]], [1, 1])
    with pytest.raises(IndexError):
        feed_rows(*lives(), [len(OPTIONS)], [[1.0]], [1])
