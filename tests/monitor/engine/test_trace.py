import numpy as np
import pytest

from monitor.conditioning.conditioner import Readings
from monitor.engine.group import ChannelGroup
from monitor.engine.recorders.trace import ROWS, STEP, Trace, TraceRecorder
from monitor.settings.channel import ChannelSettings
from monitor.signals.stamps import stamps


def stress(values, seconds):
    return np.array(values, dtype=float), seconds


@pytest.mark.parametrize("seed", range(4))
def test_each_row_has_the_extremes_of_its_samples_however_they_are_split(seed):
    random, trace = np.random.default_rng(seed), Trace()
    values = random.normal(size=100_000 - 1)  # at 1 kHz, from 1 ms on
    for block in np.split(values, np.unique(random.integers(1, len(values), 10**seed))):
        trace.add(*stress(block, len(block) / 1000), 0.0)
    seconds, low, high = trace.rows().T
    latest = values[-ROWS * 50 :].reshape(ROWS, 50)
    assert (low == latest.min(axis=1)).all()
    assert (high == latest.max(axis=1)).all()
    assert seconds == pytest.approx(STEP * np.arange(1 - ROWS, 1))


def test_a_slow_signal_without_a_rate_goes_by_the_clock():
    trace = Trace()
    for index in range(3):
        trace.add(*stress([index], 0.0), 600.0 * index)
    assert trace.rows().tolist() == [[-1200, 0, 0], [-600, 1, 1], [0, 2, 2]]


@pytest.mark.parametrize(("outage", "seconds"), [(10, [-12, -11, -6, 0]), (1e5, [0])])
def test_a_gap_is_as_long_as_the_outage_and_a_long_one_ends_the_trace(outage, seconds):
    trace = Trace()
    trace.add(*stress([1, 2], 2.0), 0.0)
    trace.gap()
    trace.add(*stress([3], 1.0), outage + 1)
    assert trace.rows()[:, 0] == pytest.approx(seconds)


def test_gathering_the_samples_of_a_group_changes_no_trace():
    random, settings = np.random.default_rng(1), ChannelSettings(curve="en1993:71", unit="MPa")
    group, alone = ChannelGroup({name: {0: settings} for name in "ab"}), [Trace(), Trace()]
    recorder, date = group.add_recorder("trace", TraceRecorder(group)), 0.0
    for number in range(300):
        values, seconds = random.normal(size=(2, size := random.integers(1, 40))), size / (100 if number < 200 else 50)
        if number == 150:
            group.interrupt(group.all[:1])
            alone[0].gap()
        date += seconds
        group.feed(Readings(group.all, values, np.full(2, seconds), None, {}, stamps(2, date, date)))
        for trace, own in zip(alone, values, strict=True):
            trace.add(own, seconds, date)
    for row, trace in enumerate(alone):
        assert recorder.trace(row).date == date
        assert recorder.trace(row).rows() == pytest.approx(trace.rows(), nan_ok=True)
