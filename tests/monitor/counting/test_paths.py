"""Each instruction set of this processor gives what the reference kernel gives."""

import pickle
import platform
import sys
import threading
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor import DamageCounter, curve
from monitor.counting import reference

_kernel = pytest.importorskip("monitor.counting._kernel", reason="the kernel is not compiled")

CURVES = [
    curve("basquin:m=3,c=1e6"),
    curve("basquin:m=4.2,c=1e9"),
    curve({"range": 9, "cycles": 1e3, "slopes": [3, 5], "knees": [1e4], "cutoff": 1e6}),
    curve({"range": 9, "cycles": 1e3, "slopes": [1, 2, 4, 7.5], "knees": [2e3, 4e3, 1e4], "cutoff": 1e9}),
]
EXTRAS = [
    {},
    {"classes": 7},
    {"record": True},
    {"classes": 9, "span": (-4.1, 7)},
    {"classes": 7, "span": (-8, 6), "quantize": True},
    {"mean_stress": "goodman:rm=15"},
]
EDGES = [1, 2, 11, 12, 13, 63, 64, 65, 66, 127, 128, 129, 130, 2047, 2048, 2049, 2050]  # of words and of chunks


@st.composite
def records(draw):
    """Blocks of a signal that spans several chunks, with ties, plateaus longer than a word, and deep nests."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    length = draw(st.sampled_from([70, 300, 300, 4300]))
    noise, zigzag = random.standard_normal(length), np.resize([1.0, -1.0], length)
    shapes = [
        noise * 5,
        noise.cumsum(),
        np.convolve(noise, np.hanning(15), "same"),
        zigzag * (3 + abs(noise)),  # every sample is a reversal
        zigzag * (9 * np.sin(np.arange(length) / 17) ** 2 + noise / 50),
        np.repeat(noise * 5, random.choice([1, 1, 1, 2, 70, 140], length))[:length],
    ]
    signal = draw(st.sampled_from(shapes)).round(draw(st.sampled_from([0, 1, 15])))
    return np.split(signal, np.cumsum(draw(st.lists(st.sampled_from(EDGES), max_size=5)), dtype=int))


def outcome(blocks, options):
    counter = DamageCounter(**options)
    for block in blocks:
        counter.feed(block.copy())  # so that a sanitizer sees a read beyond the block
    closed = counter.take_closed().tolist() if options.get("record") else None
    arrays = counter.matrix, counter.edges, counter.residue
    joined = DamageCounter(**options)
    joined.feed([0.5, -30, 4])
    joined.absorb(counter)
    assert counter.tally_bytes() == counter.tally().to_bytes()
    figures = counter.figures(), counter.figures(counter), counter.overloads
    tally = replace(joined.tally(), closed_damage=(joined.damage_closed, 0))  # the 32nd digit depends on the order
    return figures, closed, [each.tolist() for each in arrays], tally


def on_every_path(work):
    try:
        for path in _kernel.paths():
            _kernel.use(path)
            yield work()
    finally:
        _kernel.use(_kernel.paths()[-1])


def assert_all_agree(blocks, **options):
    with patch("monitor.counting.counter.Kernel", reference.Kernel):
        expected = outcome(blocks, options)
    found = list(on_every_path(lambda: outcome(blocks, options)))
    for path, each in zip(_kernel.paths(), found, strict=True):
        assert each == expected, path


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(records(), st.sampled_from(CURVES), st.sampled_from([0, 0, 0.3, 1, 5]), st.sampled_from(EXTRAS))
def test_every_path_equals_the_reference(blocks, curve, gate, extras):
    assert_all_agree(blocks, curve=curve, gate=gate, **extras)


@pytest.mark.parametrize("gate", [0, 2])
@pytest.mark.parametrize("before", [[-90, 90], [90, -90], [1, -20, 40, -90, 90, -90, 50], [-9, 9], [9, -9, 8]], ids=str)
def test_recorded_cycles_keep_their_order_inside_the_widest_range(before, gate):
    random = np.random.default_rng(0)
    ring_down = np.linspace(8, 1, 200) * np.resize([1, -1], 200)
    noise = [random.normal(0, 3, length).round(digits).clip(-9, 9) for length in (40, 300, 2100) for digits in (0, 9)]
    assert_all_agree([np.array(before, float), ring_down, *noise], curve=CURVES[2], gate=gate, record=True)


def test_a_large_record_and_a_small_one_stay_as_they_were_taken():
    blocks = [np.random.default_rng(at).normal(0, 3, length) for at, length in enumerate([40_000, 90, 40_000, 90])]
    counter, taken, stack = DamageCounter(CURVES[0], record=True), [], []
    for block in blocks:
        counter.feed(block)
        twin = pickle.loads(pickle.dumps(counter))
        taken.append(counter.take_closed())
        assert np.array_equal(twin.take_closed(), taken[-1])
    for cycles, block in zip(taken, blocks, strict=True):
        assert np.array_equal(cycles, reference.count(stack, block.tolist(), 0))


@pytest.mark.parametrize("gate", [0, 1])
def test_every_length_of_block_up_to_two_words(gate):
    signal = np.random.default_rng(0).normal(0, 2, 132 * 131 // 2).round()
    assert_all_agree(np.split(signal, np.arange(131).cumsum()), curve=CURVES[3], gate=gate)


@pytest.mark.parametrize("length", [2100, 4095, 4096, 4300])
def test_sweeps_do_not_move_the_shortening_of_a_full_residue(length):
    """A ring-down with small cycles on it, which are on the stack for a moment."""
    ring_down = np.linspace(90, 5, length) * np.resize([1, -1], length)
    rippled = np.c_[ring_down[-60:], np.zeros(60), ring_down[-60:] / 9].ravel()
    assert_all_agree([np.r_[ring_down[:-60], rippled, 200]], curve=CURVES[2])


@pytest.mark.parametrize("stray", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(("length", "places"), [(40, range(41)), (1100, range(140))], ids=["short", "long"])
def test_a_sample_out_of_bounds_is_found_at_every_place(stray, length, places):
    def refusals():
        counter = DamageCounter(CURVES[0], span=(-1, 1))
        for place in places:
            with pytest.raises(ValueError, match=rf"stress\[{place}\]"):
                counter.feed(np.insert(np.zeros(length), place, stray))
        return counter.samples

    assert set(on_every_path(refusals)) == {0}


@pytest.mark.parametrize("finest", [5e-324, 2**-10, 3, 1e200])
def test_classes_follow_the_signal_alike_at_every_size(finest):
    for stress in 0, 5e-324, 1e-300, 1, 64, 1e15, 1e100:
        for signal in [stress], [-stress, 0], [stress, stress * (1 + 2**-52), -stress, 3 * stress]:
            assert_all_agree(np.array(signal, float)[:, None], curve=CURVES[0], finest=finest)


def test_any_kind_of_array_is_counted_as_its_numbers():
    signal = np.random.default_rng(0).integers(-50, 50, 99).astype(float)
    unaligned = np.frombuffer(b"." + signal.tobytes(), offset=1)
    kinds = signal[::-1].copy()[::-1], signal.repeat(2)[::2], signal.astype(">f8"), signal.astype(np.int64), unaligned
    expected = DamageCounter(CURVES[0])
    expected.feed(stress=signal)
    for block in signal, *kinds:
        counter = DamageCounter(CURVES[0])
        counter.feed(block)
        assert counter.tally() == expected.tally()


def test_the_fastest_path_of_this_processor_is_the_default():
    flags = set(Path("/proc/cpuinfo").read_text().split()) if platform.machine() == "x86_64" else set()
    expected = ["portable"] + ["neon"] * (platform.machine() == "aarch64") + ["avx2"] * ("avx2" in flags)
    expected += ["avx512"] * ({"avx512f", "avx512dq", "avx512vl", "avx512bw"} <= flags)
    assert _kernel.paths() == expected
    assert _kernel.kernel_name() == expected[-1]


@pytest.mark.parametrize("record", [False, True])
def test_other_threads_run_during_a_large_block_but_are_kept_from_its_counter(record):
    block = np.random.default_rng(0).standard_normal(100_000)
    counter, refused = DamageCounter(CURVES[0], span=(-9, 9), record=record), threading.Event()

    def feed():
        while not refused.is_set():
            counter.feed(block)
            if record:
                counter.take_closed()

    feeder, interval = threading.Thread(target=feed), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    feeder.start()
    try:
        with pytest.raises(RuntimeError, match="one thread at a time"):
            while counter.samples < 1000 * len(block):  # with the GIL held, this thread never sees a block under way
                pass
    finally:
        refused.set()
        feeder.join()
        sys.setswitchinterval(interval)
    alone = DamageCounter(CURVES[0], span=(-9, 9))
    for _ in range(counter.samples // len(block)):
        alone.feed(block)
    assert counter.figures() == alone.figures()
