"""The compiled scan is the Python one, to the bit."""

import numpy as np
import pytest

from monitor.screening import _scan, scan


def states_for(count, random):
    states = np.zeros((count, len(scan.COLUMNS)))
    states[:, [scan.RESOLUTION, scan.LONG_LOW, scan.LONG_LOW_BEFORE, scan.CEILING]] = np.inf
    states[:, [scan.LONG_HIGH, scan.LONG_HIGH_BEFORE, scan.FLOOR]] = -np.inf
    states[:, scan.COUNT] = scan.LONG - random.integers(2000, size=count)
    states[:, scan.USUAL_JUMP], states[:, scan.USUAL_UNTIL] = random.choice([0, 2, 50], count), scan.LONG - 500
    states[:, scan.LEAST], states[:, scan.MARGIN] = random.choice([0, 3], count), random.choice([5, np.inf], count)
    return states


@pytest.mark.parametrize("seed", range(3))
def test_both_stop_at_the_same_samples_in_the_same_state(seed):
    random = np.random.default_rng(seed)
    compiled, stops = states_for(5, random), 0
    reference = compiled.copy()
    for _ in range(120):
        rows = random.permutation(5)[:3].astype(np.int64)
        values = (random.standard_t(2, (3, 70)) * random.choice([0, 0.3, 1, 1, 1, 1], (3, 1))).round(1)
        lengths, accepted = random.integers(71, size=3), int(random.integers(3))
        compiled[rows, scan.AFTER_GAP] = reference[rows, scan.AFTER_GAP] = random.random(3) < 0.1
        passed, expected = lengths.copy(), lengths.copy()
        _scan.scan(compiled, rows, values, passed, accepted)
        scan.reference(reference, rows, values, expected, accepted)
        assert (passed.tolist(), compiled.tolist()) == (expected.tolist(), reference.tolist())
        stops += np.count_nonzero(passed < lengths)
    assert stops > 5
    assert compiled[:, scan.COUNT].min() > scan.LONG


@pytest.mark.parametrize("odd", [0, 1.5, 3, 8, 1e4, np.nan, np.inf])
def test_both_agree_on_a_calm_signal_with_one_odd_sample_anywhere_in_a_frame(odd):
    random, rows = np.random.default_rng(0), np.arange(40, dtype=np.int64)
    values = (5 * np.sin(np.arange(400) / 9) + random.normal(0, 0.1, (40, 400))).round(2)
    values[rows, 300 + rows] += odd * (-1) ** rows
    compiled = states_for(40, random)
    compiled[:, scan.COUNT] = scan.LONG - 200
    reference, passed, expected = compiled.copy(), np.full(40, 400, np.int64), np.full(40, 400, np.int64)
    _scan.scan(compiled, rows, values, passed, 100)
    scan.reference(reference, rows, values, expected, 100)
    assert (passed.tolist(), compiled.tolist()) == (expected.tolist(), reference.tolist())
    assert passed.min() >= 300


@pytest.mark.parametrize(("row", "length"), [(1, 4), (-1, 4), (0, 5)])
def test_it_stays_within_its_arrays(row, length):
    with pytest.raises(ValueError, match="outside"):
        _scan.scan(
            np.zeros((1, len(scan.COLUMNS))),
            np.array([row], np.int64),
            np.zeros((1, 4)),
            np.array([length], np.int64),
            0,
        )
