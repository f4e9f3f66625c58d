"""A period may end among a signal's first samples. Where it does is chance, so no verdict may depend on that."""

import numpy as np
import pytest

from monitor.screening.screen import Limits, Screen
from monitor.signals import SignalBlock

ROWS = np.array([0])


def step_found(signal, ahead):
    screen = Screen(["g"], [Limits(0.0, np.inf, 0.0)])
    if ahead:
        screen.process(SignalBlock.of(ROWS, [signal[:ahead]], np.ones(1)))
        screen.flush(ROWS)
    pieces = screen.process(SignalBlock.of(ROWS, [signal[ahead:]], np.ones(1)))[0]
    return [(piece.place, piece.verdict.step) for piece in pieces if piece.verdict]


@pytest.mark.parametrize("ahead", [7, 20])
def test_the_size_of_a_step_does_not_depend_on_the_samples_that_went_ahead(ahead):
    for seed in range(5):
        signal = np.random.default_rng(seed).normal(0, 8, 300) + 1000 * (np.arange(300) >= 150)
        assert step_found(signal, ahead) == step_found(signal, 0) != []
