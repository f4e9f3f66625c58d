import numpy as np
import pytest

from monitor.engine.recorders.captures.ring import SignalRing
from monitor.signals import SignalBlock


@pytest.mark.parametrize("seed", range(3))
def test_planes_keep_their_own_times_when_they_stop_being_sampled_together(seed):
    random, ring, every = np.random.default_rng(seed), SignalRing(5), [np.empty((2, 0))] * 5
    for number in range(90):
        ring.reserve(40 if number < 30 else 70)
        rows, width = np.arange(5), random.integers(2, 60)
        lengths, times = np.full(5, width), np.tile(100.0 * number + np.arange(width), (5, 1))
        odd = random.integers(5)
        if number % 12 == 3:
            lengths[odd] -= 1
        elif number % 12 == 7:
            times[odd] += 0.5
        elif number % 12 == 11:
            rows = np.delete(rows, odd)
        values = random.integers(-99, 99, (5, width)).astype(float)
        block = SignalBlock(rows, values[rows], np.ones(len(rows)), lengths[rows])
        ring.add(block, times[rows] if number % 12 == 7 else times[:1])
        for row in rows:
            every[row] = np.hstack([every[row], np.array([times[row], values[row]])[:, : lengths[row]]])
        for row, own in enumerate(every):
            assert np.array_equal(ring.read(row, 0, 10**6), own[:, ring.first(row) :])
            assert np.array_equal(ring.between(row, own[0, -2:][0], own[0, -1]), own[:, -2:])
