"""The speed of DamageCounter.feed beside typhoon-rainflow and pylife, in millions of samples a second.

    pip install ".[bench]" && python benchmarks/counter.py

Ours finds the cycles, prices them on en1993:71 and fills the matrix. The peers only find them: typhoon bins them, and
pylife hands them to a recorder that sums their ranges. Each gets the same blocks, made beforehand in its own number
type. The three take turns, and the best round of each counts, so other work on the machine hurts them alike.
"""

import argparse
import platform
from importlib.metadata import version
from time import perf_counter

import numpy as np
from pylife.stress.rainflow import AbstractRecorder, FourPointDetector
from typhoon import RainflowContext

from monitor import DamageCounter, curve
from monitor.counting.counter import Kernel

BLOCK_SIZES = (64, 1024, 65536)
SAMPLES = 2**20  # far more than a branch predictor can learn by heart
MAX_BLOCKS = 4096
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


# name: (a new counter's feed, the number type it takes without a copy)
COUNTERS = {
    "fatigue-monitor": (lambda: DamageCounter(curve("en1993:71")).feed, np.float64),
    "typhoon-rainflow": (lambda: RainflowContext(bin_size=8.0).process, np.float32),  # 8 MPa is our class width here
    "pylife": (lambda: FourPointDetector(recorder=SummingRecorder()).process, np.float64),
}


def signals():
    white = np.random.default_rng(1).standard_normal(SAMPLES)
    spectrum = np.fft.rfft(white)
    spectrum[np.fft.rfftfreq(SAMPLES) > 1 / 20] = 0
    smooth = np.fft.irfft(spectrum)
    return {"white": white * DEVIATION, "low-passed": smooth / smooth.std() * DEVIATION}


def speeds(signal, block_size, rounds):
    signal = signal[: block_size * MAX_BLOCKS]
    best = dict.fromkeys(COUNTERS, 0.0)
    for _ in range(rounds):
        for name, (start, dtype) in COUNTERS.items():
            feed, blocks = start(), list(signal.astype(dtype).reshape(-1, block_size))
            began = perf_counter()
            for block in blocks:
                feed(block)
            best[name] = max(best[name], len(signal) / (perf_counter() - began) / 1e6)
    return list(best.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=9, help="the best of how many (default 9)")
    rounds = parser.parse_args().rounds
    print(", ".join(f"{name} {version(name)}" for name in COUNTERS))
    print(f"{Kernel.__module__} on {platform.machine()}; millions of samples a second, best of {rounds}\n")
    print(f"{'noise':<11}{'block':>6}", *(f"{name:>17}" for name in COUNTERS), f"{'ours / best peer':>17}")
    for name, signal in signals().items():
        for block_size in BLOCK_SIZES:
            ours, *peers = speeds(signal, block_size, rounds)
            cells = (f"{speed:>17.1f}" for speed in (ours, *peers))
            print(f"{name:<11}{block_size:>6}", *cells, f"{ours / max(peers):>16.1f}×")


if __name__ == "__main__":
    main()
