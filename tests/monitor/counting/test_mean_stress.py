import pickle
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.counting import DamageCounter, Tally, reference
from tests.monitor.fatigue.test_mean_stress import SPECS

CUBE, GOODMAN = "basquin:m=3,c=1", "goodman:rm=500"
every_model = pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec[:26])


def counted(signal, model=GOODMAN, curve=CUBE, **options):
    counter = DamageCounter(curve, mean_stress=model, **options)
    counter.feed(signal)
    return counter


def test_closed_cycles_and_the_residue_are_corrected_for_their_own_means(kernel):
    counter = counted([0, 300, 200, 500 - 100, -400])
    closed, rise, fall = (100 / 0.5) ** 3, (400 / 0.6) ** 3, 800**3
    assert counter.figures()[2:] == pytest.approx((closed + rise, closed + (rise + fall) / 2, closed))


@every_model
@settings(max_examples=8, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999), gate=st.sampled_from([0, 90]), quantize=st.booleans(), credit=st.booleans())
def test_the_kernel_equals_the_reference_and_parts_merge_exactly(spec, seed, gate, quantize, credit):
    random = np.random.default_rng(seed)
    signal, cut = random.normal(0, random.choice([60, 500]), 80), seed % 80
    spec += f"{',' if ':' in spec else ':'}prestress=25,credit={credit}"
    options = {"gate": gate, "quantize": quantize, "span": (-900, 900)}
    whole, first, second = (counted(part, spec, **options) for part in (signal, signal[:cut], signal[cut:]))
    with patch("monitor.counting.counter.Kernel", reference.Kernel):
        oracle = counted(signal[:cut], spec, **options).damage_and_overloads(counted(signal[cut:], spec, **options))
    assert whole.damage_and_overloads() == pytest.approx(oracle, rel=1e-11)
    assert first.damage_and_overloads(second) == whole.damage_and_overloads()
    first.absorb(Tally.from_bytes(second.tally().to_bytes()))
    assert pickle.loads(pickle.dumps(first)).state() == whole.state()


def test_fkm_in_the_kernel_equals_the_reference_to_the_bit():
    for low, size in np.random.default_rng(3).uniform((-400, 1), (400, 300), (200, 2)):
        arguments = [low, low + size], "fkm:m=0.37,prestress=11", "basquin:m=1,c=1"
        with patch("monitor.counting.counter.Kernel", reference.Kernel):
            oracle = counted(*arguments).damage
        assert counted(*arguments).damage == oracle


@every_model
def test_damage_never_falls_within_the_limits(spec):
    spec += ",credit=false" if spec.startswith("nieslony") else ""
    counter, damage = counted([], spec, "en1993:71"), []
    for sample in np.interp(np.arange(0, 60, 0.1), range(60), np.random.default_rng(1).uniform(-350, 350, 60)):
        counter.feed([sample])
        damage.append(counter.damage)
    assert np.diff(damage).min() >= 0
    assert damage[-1] > 0


@pytest.mark.parametrize(
    ("signal", "model", "overloads"),
    [
        ([0, 499, -900], GOODMAN, 0),
        ([600, 600], GOODMAN, 1),
        ([600, 600.1, 600], GOODMAN, 1),
        ([0, 500], GOODMAN, 1),
        ([600, 0], GOODMAN, 1),
        ([0, 600, 550, 610, 0, 700, 0], GOODMAN, 3),
        ([0, 450], "goodman:rm=500,prestress=50", 1),
        ([0, -500, 0, -600, 600], "gerber:rm=500", 3),
        ([0, 9000], "swt", 0),
    ],
)
def test_an_overload_counts_at_once_and_stays(kernel, signal, model, overloads):
    counter = counted(signal, model, gate=1)
    assert counter.overloads == overloads
    counter.feed([0, 10, 0])
    assert counter.overloads == overloads


def test_a_cycle_beyond_the_limit_counts_as_a_hundred_times_its_range(kernel):
    for mean in 496, 500, 900:
        assert counted([mean - 1, mean + 1]).damage == 200**3


def test_counts_under_different_models_do_not_mix():
    plain, corrected = counted([0, 9], None), counted([0, 9])
    for one, other in (plain, corrected), (corrected, plain):
        with pytest.raises(ValueError, match="mean_stress"):
            one.restore(other.state())
        with pytest.raises(ValueError, match="mean stress"):
            one.figures(other)
