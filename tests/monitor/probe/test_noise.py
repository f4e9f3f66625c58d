import numpy as np
import pytest

from monitor import DamageCounter, curve
from monitor.probe.noise import gate, noise

TICKS = np.arange(2000)
LOADS = {
    "none": 0 * TICKS + 5000,
    "10 samples a cycle": 100 * np.sin(TICKS * np.pi / 5),
    "drift": 0.5 * TICKS,
    "steps": 100 * (TICKS // 400 % 2),
    "ringing": 100 * np.exp(-(TICKS % 500) / 60) * np.sin(TICKS % 500 / 3),
    "a spike": 8e6 * (TICKS == 700),
}


def hiss(count, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5, count)


def cycles(stress, gate):
    counter = DamageCounter(curve("en1993:71"), gate=gate)
    counter.feed(stress)
    return counter.cycles


@pytest.mark.parametrize("load", LOADS)
def test_load_is_not_taken_for_noise(load):
    assert noise(LOADS[load] + hiss(2000)) == pytest.approx(0.5, rel=0.35)


@pytest.mark.parametrize("digit", [1e-9, 1.0])
def test_the_gate_hides_the_noise_and_keeps_the_load(digit):
    def read(stress):
        return np.round(stress / digit) * digit

    load = 10 * np.sin(np.arange(200_000) * np.pi / 100)
    suggested, later = gate(noise(read(load[:1000] + hiss(1000)))), hiss(200_000, seed=1)
    assert cycles(read(later), 0) > 20_000
    assert cycles(read(later), suggested) == 0
    assert cycles(read(load + later), suggested) == cycles(load, 0)


def test_nothing_is_made_up():
    assert noise(hiss(31)) is None
    assert gate(noise(np.full(100, 0.1))) == 0
