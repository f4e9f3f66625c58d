"""A re-zero in or beside a hole that late samples fill."""

import numpy as np
import pytest

from monitor import DamageCounter
from monitor.conditioning.filters import LinearFilter
from tests.internals import CUBE, block_of, kept_samples, keys

LOAD = 14 * np.convolve(np.random.default_rng(0).normal(0, 1, 1608), np.hanning(9), "valid")


async def deliver(life, signal, lost=(), late=(1000,)):
    """In blocks of 100, of which the `late` ones come last."""
    since = life.clock.date - 2000
    for first in [*(first for first in range(0, len(signal), 100) if first not in late), *late]:
        life.clock.advance(5)
        if first not in lost:
            life.deliver(block_of(signal[first : first + 100], 20.0, time=since + first / 20))
    life.engine.end("daq")
    await life.settle()


def unbroken(figure="damage", **cutoffs):
    (counter := DamageCounter(CUBE)).feed(LinearFilter(cutoffs).feed(LOAD, 1 / 20))
    return getattr(counter, figure)


def zeroed_at(place):
    return LOAD - 1300 * (np.arange(len(LOAD)) >= place)


@pytest.mark.parametrize("step_at", [1000, 1100])
@pytest.mark.parametrize("earlier", [0, 700])
async def test_late_samples_are_joined_on_their_side_of_the_step(life, step_at, earlier):
    life.boot(keys(more="join_steps = true")).connect()
    index = np.arange(len(LOAD))
    await deliver(life, LOAD - earlier * (index >= 400) + 1300 * (index >= step_at), lost=[300] if earlier else [])
    assert life["damage"] == pytest.approx(unbroken(), rel=0.2)


@pytest.mark.parametrize("step_at", [960, 1060])
@pytest.mark.parametrize("suspect", ["count", "exclude"])
async def test_a_step_is_taken_out_whose_filter_has_not_settled_at_the_hole(life, step_at, suspect):
    life.boot(keys(more=f'lowpass = 6\nsuspect = "{suspect}"')).connect()
    await deliver(life, LOAD + 1300 * (np.arange(len(LOAD)) >= step_at))
    assert life["damage"] - life["damage_suspect"] == pytest.approx(unbroken(), rel=0.2)
    if suspect == "count":
        await life.ask("void", captures=["all"])
        assert life["damage"] == pytest.approx(unbroken(), rel=0.2)


async def reassess_zero(life, more):
    life.boot(keys(more=f"{more}\nzero = 10"))
    assert "100% of the life" in await life.ask("reassess")


@pytest.mark.parametrize("step_at", [905, 1000, 1050, 1195])
async def test_a_re_zero_inside_a_backlog_is_joined_there(life, step_at):
    life.boot(keys(more="join_steps = true")).connect()
    signal = zeroed_at(step_at) + 700 * (np.arange(len(LOAD)) >= 1500)  # another one, before the backlog has come
    await deliver(life, signal, late=[900, 1000, 1100], lost=[1400])
    assert (life["samples"], life["damage_suspect"]) == (1500, 0)
    assert life["damage_astm"] == pytest.approx(unbroken("damage_astm"), rel=0.2)
    await reassess_zero(life, "join_steps = true")
    assert life["damage_astm"] == pytest.approx(unbroken("damage_astm"), rel=0.2)


@pytest.mark.parametrize("step_at", [895, 900, 905, 1050, 1195, 1200])
@pytest.mark.parametrize("cutoffs", [{}, {"lowpass": 6}, {"highpass": 0.1}], ids=["plain", "lowpass", "highpass"])
async def test_a_step_at_an_end_of_late_samples_stays_out_of_the_total_through_reassess(life, cutoffs, step_at):
    more = "".join(f"{kind} = {hz}\n" for kind, hz in cutoffs.items()) + 'suspect = "exclude"'
    life.boot(keys(more=more)).connect()
    await deliver(life, zeroed_at(step_at), late=[900, 1000, 1100], lost=[1000] * (step_at == 1050))
    assert life["damage_astm"] == pytest.approx(unbroken("damage_astm", **cutoffs), rel=0.2)
    await reassess_zero(life, more)
    assert life["damage_astm"] == pytest.approx(unbroken("damage_astm", **cutoffs), rel=0.2)


async def test_a_filter_goes_on_into_late_samples_and_reassess_takes_it_through_their_other_end(life):
    life.boot(keys(more="highpass = 0.1")).connect()
    await deliver(life, LOAD)
    filtered = LinearFilter({"highpass": 0.1}).feed(LOAD, 1 / 20)
    assert kept_samples(life.store.folder)[1, :1100] == pytest.approx(filtered[:1100], abs=1e-6)
    await reassess_zero(life, "highpass = 0.1")
    assert life["damage"] == pytest.approx(unbroken(highpass=0.1), rel=1e-9)
