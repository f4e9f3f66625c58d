"""Does memory stay flat? python benchmarks/soak.py [--samples N]

One channel goes through the daemon itself: engine, alarms, periods, commits, merging, and an outbox that no server
empties. Only the source and the clock are made here. The clock follows the samples, so that history ages.
"""

import argparse
import asyncio
import logging
import os
import socket
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from drivers.arrays import Floats
from drivers.block import Block
from drivers.source import Checkpoint, Sink, Source
from monitor.daemon.daemon import Daemon
from monitor.daemon.monitor import Monitor
from monitor.daemon.opening import SystemClock, open_monitor
from monitor.settings.load import load
from monitor.storage.database import open_database

RATE = 200.0
BLOCK = 100_000  # samples between commits; few enough that old periods come to be merged
SAMPLES_PER_CYCLE = 40
RING_DOWN, RUN_UP = (0.40, 0.45), (0.60, 0.65)  # as shares of the whole
WARM_UP = 0.2
FLAT_MB = 8.0

CONFIGURATION = """
monitor = {{ name = "soak" }}
sources.rig = {{ type = "simulator" }}
channels.g = {{ source = "rig", unit = "MPa", curve = "en1993:71", gate = 0.5 }}
alarms.worn = {{ metric = "damage", above = 0.5 }}
alarms.overload = {{ metric = "stress", above = 180, hysteresis = 400 }}
outputs.influxdb = {{ url = "http://127.0.0.1:{port}", database = "soak" }}
"""


class Reading(NamedTuple):
    """The memory and the residue after some share of the run."""

    share: float
    megabytes: float
    residue: int


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


class Rig(Source):
    """Random vibration, but for one steady ring-down and one steady run-up, in which no cycle ever closes."""

    live = False

    def __init__(self, samples: int) -> None:
        super().__init__("rig")
        self.samples, self.sent = samples, 0
        self.readings: list[Reading] = []
        self.monitor: Monitor
        self._random = np.random.default_rng(1)
        self._cycle = np.sin(np.arange(SAMPLES_PER_CYCLE) * 2 * np.pi / SAMPLES_PER_CYCLE)
        self._saved = asyncio.Event()
        self._stopped = False

    async def run(self, sink: Sink) -> None:
        while self.sent < self.samples and not self._stopped:
            stress = self._stress()[: self.samples - self.sent]
            self.sent += len(stress)
            sink.deliver(Block({"g": stress}, RATE))
            self._saved = asyncio.Event()
            sink.request_commit()
            await self._saved.wait()
            self._measure()

    def stop(self) -> None:
        self._stopped = True

    def checkpoint(self) -> Checkpoint:
        return Checkpoint({"samples": self.sent}, self._saved.set)

    def _stress(self) -> Floats:
        share = (self.sent + np.arange(0, BLOCK, SAMPLES_PER_CYCLE)) / self.samples
        amplitude = self._random.rayleigh(8, len(share))
        for (start, end), ends in (RING_DOWN, (200, 1)), (RUN_UP, (1, 220)):
            amplitude = np.where((start <= share) & (share < end), np.interp(share, (start, end), ends), amplitude)
        return np.outer(amplitude, self._cycle).ravel()

    def _measure(self) -> None:
        residue = len(self.monitor.channel("g").lifetime().residue)
        self.readings.append(reading := Reading(self.sent / self.samples, resident_megabytes(), residue))
        if len(self.readings) % max(1, self.samples // BLOCK // 20) == 0:
            print(f"{self.sent:13,} samples  {reading.megabytes:6.1f} MB  residue {residue:5}", flush=True)


@contextmanager
def clock_of(rig: Rig) -> Iterator[None]:
    began = time.time()
    with mock.patch.multiple(SystemClock, wall=lambda _: began + rig.sent / RATE, steady=lambda _: rig.sent / RATE):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=float, default=1e9)
    if not 1e7 <= (samples := parser.parse_args().samples) <= 1e12:
        parser.error("give from 1e7 to 1e12 samples")
    rig, began = Rig(int(samples)), time.monotonic()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, socket.socket() as refusing, clock_of(rig):
        refusing.bind(("127.0.0.1", 0))
        config = Path(folder, "soak.toml")
        config.write_text(CONFIGURATION.format(port=refusing.getsockname()[1]))
        with open_monitor(load(config)) as rig.monitor:
            rig.monitor.sources["rig"] = rig
            status = asyncio.run(Daemon(rig.monitor).run())
        with open_database(Path(folder, "state")) as database:
            periods, made = database.sql.execute("SELECT count(*), max(id) FROM periods").fetchone()
            stored = database.path.stat().st_size / 1e6

    figures, warm = status["channels"]["g"], [reading for reading in rig.readings if reading.share > WARM_UP]
    early = statistics.median(reading.megabytes for reading in warm[: len(warm) // 8])
    peak = max(reading.megabytes for reading in warm)
    print(
        f"{figures['samples']:,} samples ({rig.sent / RATE / 86400:.0f} days) in {time.monotonic() - began:.0f} s;"
        f" {figures['cycles']:,} cycles, damage {figures['damage']:.6g}\n"
        f"{len(rig.readings)} commits; {made} periods merged to {periods};"
        f" {status['outputs']['influxdb']['queued']} unsent messages"
        f" in a store of {stored:.1f} MB\n"
        f"deepest residue {max(reading.residue for reading in rig.readings)} points\n"
        f"memory {early:.1f} MB once warm, {peak:.1f} MB at most, {warm[-1].megabytes:.1f} MB at the end"
    )
    if figures["samples"] != rig.samples:
        sys.exit(f"FAILED: {rig.samples:,} samples were to be counted")
    if peak > early + FLAT_MB:
        sys.exit(f"FAILED: memory grew by more than {FLAT_MB:g} MB")


if __name__ == "__main__":
    main()
