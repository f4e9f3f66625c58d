"""A glitch on which a filter starts: at the start of a record, or after a gap."""

from itertools import product

import numpy as np
import pytest

from tests.internals import Bench, block_of, keys

LOAD = 5 * np.convolve(np.random.default_rng(1).normal(0, 1, 608), np.hanning(9), "valid")
GLITCHES = {"first": slice(0, 1), "first five": slice(0, 5), "after the gap": slice(300, 302), "step": slice(295, None)}


def send(subject, signal):
    for part, gap in (signal[:300], False), (signal[300:], True):
        subject.clock.advance(30)
        subject.deliver(block_of(part, gap=gap))
    subject.engine.end("daq")


def spoilt(glitch):
    signal = LOAD.copy()
    signal[GLITCHES[glitch]] += 900
    return signal


def without_glitch(more):
    send(bench := Bench(keys(more=more)), LOAD)
    return pytest.approx(bench.figures()["damage_astm"], rel=0.15)


@pytest.mark.parametrize(
    ("more", "glitch"),
    [*product(["lowpass = 3", "highpass = 0.05"], list(GLITCHES)[:3]), ("highpass = 0.05\njoin_steps = true", "step")],
)
def test_it_is_excluded_with_all_of_the_filters_response(more, glitch):
    send(bench := Bench(keys(more=f'{more}\nsuspect = "exclude"')), spoilt(glitch))
    assert bench.figures()["damage_astm"] == without_glitch(more)


@pytest.mark.parametrize("glitch", ["first", "after the gap"])
async def test_it_stays_void_behind_a_filter_that_reassess_adds_and_through_a_new_curve(life, glitch):
    life.connect()
    send(life, spoilt(glitch))
    await life.ask("void", captures=["all"])
    for more in "gamma_mf = 1.1", "highpass = 0.05", "highpass = 0.05\ngamma_mf = 1.1", "lowpass = 3":
        life.boot(keys(more=more))
        assert "100% of the life" in await life.ask("reassess")
        assert life["damage_astm"] == without_glitch(more)
