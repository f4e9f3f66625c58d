import numpy as np
import pytest

from monitor.daemon import held
from tests.internals import HandClock, block_of


@pytest.mark.parametrize("folder", [".", "missing"])
def test_held_blocks_come_back_in_order_as_of_their_arrival(tmp_path, monkeypatch, folder):
    monkeypatch.setattr(held, "IN_MEMORY", 2000)
    clock = HandClock()
    blocks, began = held.HeldBlocks(clock, tmp_path / folder), clock.now()
    for number in range(10):
        clock.advance(60)
        blocks.add("daq", block_of({"g": np.full(100, number)}))
    assert blocks.clock.now() == began
    taken = []
    for _, block in blocks.take():
        taken.append((block.signals["g"][0], blocks.clock.now() - began))
        if len(taken) == 5:
            blocks.add("daq", block_of({"g": [10]}))
    assert taken == [(number, 60 * min(number + 1, 10)) for number in range(11)]
    clock.advance(1)
    assert blocks.clock.now() == clock.now()
