"""DamageCounter.feed beside typhoon-rainflow and pylife.

Ours finds the cycles, their damage on en1993:71 and the matrix. The peers only find the cycles: typhoon bins them, and
pylife hands them to a recorder that sums their ranges. Each starts new and gets the same blocks, made beforehand in its
own number type. All take turns, and the best round of each counts, so other work on the machine hurts them alike.
While it records, ours also hands over its cycles in order, after each second of a 10 kHz channel or each larger block.
"""

import math
from functools import partial
from time import perf_counter

import numpy as np
from pylife.stress.rainflow import AbstractRecorder, FourPointDetector
from typhoon import RainflowContext

from benchmarks.targets.row import Row
from monitor import DamageCounter

BLOCK_SIZES = (64, 1024, 65536)
SAMPLES = 2**20  # far more than a branch predictor can learn by heart
MAX_BLOCKS = 4096
ROUNDS = 15
TAKEN_EVERY = 10_000  # samples
DEVIATION = 30.0  # MPa: the ranges fall on both slopes of the curve and below its cut-off


class SummingRecorder(AbstractRecorder):
    def __init__(self):
        super().__init__()
        self.total = 0.0

    def record_values(self, values_from, values_to):
        self.total += np.abs(values_to - values_from).sum()

    def record_index(self, index_from, index_to):
        pass

    def report_chunk(self, chunk_size):
        pass


def ours(curve="en1993:71", **options):
    return DamageCounter(curve, **options).feed


# name: (a new counter's feed, the number type it takes without a copy)
PEERS = {
    "typhoon": (lambda: RainflowContext(bin_size=8.0).process, np.float32),  # 8 MPa is our class width here
    "pylife": (lambda: FourPointDetector(recorder=SummingRecorder()).process, np.float64),
}
VARIANTS = {
    "a gate of 10 MPa": (partial(ours, gate=10), np.float64),
    "slopes of 3.7 and 6.4": (
        partial(ours, "line:range=71,cycles=2e6,slopes=3.7/6.4,knees=5e6,cutoff=1e8"),
        np.float64,
    ),
    "Goodman": (partial(ours, mean_stress="goodman:rm=510"), np.float64),
}


def signals():
    white = np.random.default_rng(1).standard_normal(SAMPLES)
    spectrum = np.fft.rfft(white)
    spectrum[np.fft.rfftfreq(SAMPLES) > 1 / 20] = 0
    smooth = np.fft.irfft(spectrum)
    return {"white": white * DEVIATION, "low-passed": smooth / smooth.std() * DEVIATION}


def seconds_of(signal, block_size):
    blocks, step = list(signal.reshape(-1, block_size)), max(1, TAKEN_EVERY // block_size)
    return [blocks[start : start + step] for start in range(0, len(blocks), step)]


def speed_while_recording(signal, block_size):
    counter, seconds = DamageCounter("en1993:71", record=True), seconds_of(signal.copy(), block_size)
    feed, began = counter.feed, perf_counter()
    for blocks in seconds:
        for block in blocks:
            feed(block)
        counter.take_closed()
    return len(signal) / (perf_counter() - began) / 1e6


def speeds(signal, block_size):
    """In millions of samples a second."""
    counters = {"ours": (ours, np.float64), **VARIANTS, **PEERS}
    best = dict.fromkeys([*counters, "recording"], 0.0)
    for _ in range(ROUNDS):
        best["recording"] = max(best["recording"], speed_while_recording(signal, block_size))
        for name, (start, dtype) in counters.items():
            feed, blocks = start(), list(signal.astype(dtype).reshape(-1, block_size))
            began = perf_counter()
            for block in blocks:
                feed(block)
            best[name] = max(best[name], len(signal) / (perf_counter() - began) / 1e6)
    return best


def check(signal, block_size):
    """That ours did the work: on a slope of 1, its damage is the sum of pylife's ranges, as are those it records."""
    counter, recorder = DamageCounter("basquin:m=1,c=1"), SummingRecorder()
    recording, recorded = DamageCounter("en1993:71", record=True), 0.0
    for blocks in seconds_of(signal, block_size):
        for block in blocks:
            counter.feed(block)
            recording.feed(block)
        recorded += np.diff(recording.take_closed()).sum()
    FourPointDetector(recorder=recorder).process(signal)
    for total in counter.damage_closed, recorded:
        assert math.isclose(total, recorder.total, rel_tol=1e-9), (total, recorder.total)


def rows():
    cells = {}
    for name, whole in signals().items():
        for block_size in BLOCK_SIZES:
            signal, cell = whole[: block_size * MAX_BLOCKS], f"{name}, blocks of {block_size:,}"
            check(signal, block_size)
            speed = cells[cell] = speeds(signal, block_size)
            ratio = speed["ours"] / max(speed[peer] for peer in PEERS)
            against = ", ".join(f"{peer} {speed[peer]:.0f}" for peer in PEERS)
            yield Row(f"`feed`: {cell}", f"{speed['ours']:.0f} M/s", against, ratio, "4× or more", ratio >= 4)
    ratio, cell = min((speed["recording"] / max(speed[peer] for peer in PEERS), cell) for cell, speed in cells.items())
    found, against = cells[cell]["recording"], ", ".join(f"{peer} {cells[cell][peer]:.0f}" for peer in PEERS)
    yield Row(f"Recording cycles; worst: {cell}", f"{found:.0f} M/s", against, ratio, "3× or more", ratio >= 3)
    for variant in VARIANTS:
        ratio, cell = max((speed["ours"] / speed[variant], cell) for cell, speed in cells.items())
        found, plain = (f"{cells[cell][name]:.0f}" for name in (variant, "ours"))
        yield Row(
            f"With {variant}; worst: {cell}", f"{found} M/s", f"plain {plain}", ratio, "2× slower at most", ratio <= 2
        )
