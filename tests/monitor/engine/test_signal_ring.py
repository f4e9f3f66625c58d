import numpy as np
import pytest

from monitor.engine.recorders.captures.ring import SignalRing
from monitor.engine.recorders.captures.sharing import SharedStress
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
            held = ring.times(row, 0, 10**6), ring.stress(row, 0, 10**6)
            assert np.array_equal(held, own[:, ring.first(row) :])
            assert [ring.time(row, at) for at in range(ring.first(row), own.shape[1])] == held[0].tolist()
            assert ring.between(row, own[0, -2:][0], own[0, -1]) == (max(0, own.shape[1] - 2), own.shape[1])


def test_waveforms_that_overlap_share_their_memory():
    random, shared, found = np.random.default_rng(0), SharedStress(ring := SignalRing(1)), []
    ring.reserve(480)
    for count in range(10, 3000, 10):
        times = np.arange(count - 10.0, count)[None]
        ring.add(SignalBlock(np.array([0]), times, np.ones(1)), times)
        start, stop = max(0, count - random.integers(130, 170)), count - random.integers(5)
        found.append((start, stop, shared.read(0, start, stop)))
    assert all(stress.tolist() == [*range(start, stop)] for start, stop, stress in found)
    rooms = {id(stress.base): len(stress.base) for *_, stress in found}
    assert sum(rooms.values()) < sum(len(stress) for *_, stress in found) / 4
