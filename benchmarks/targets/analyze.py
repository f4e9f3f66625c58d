"""`analyze` on a long CSV, beside pandas.read_csv with pylife, and polars.read_csv with typhoon. Linux only.

The file has a time in seconds and made-up strain with two decimals, and lies in the page cache. Each side is a fresh
process, timed by the clock from start to exit, with its bytecode cached. They take turns, and the best of five counts.
Each may use every core. The peers only find the cycles: pylife's ranges are summed, and typhoon bins them. Ours also
checks the times and the sensor, and gives the damage, which must be that of a plain counter. Memory is the peak
resident size. The long file takes 1.7 GB in /var/tmp.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.targets.row import Row
from benchmarks.targets.strain import CURVE, MODULUS, damage_of, strain

ROWS = 10_000_000
CHUNK = 1_000_000  # rows, at 1 kHz; the file repeats their strain
ROUNDS = 5

OURS = "-m", "monitor", "analyze", "--curve", CURVE, "--modulus", str(MODULUS), "--json"
PANDAS = f"""
import sys
import numpy as np
import pandas
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

stress = pandas.read_csv(sys.argv[1]).iloc[:, 1].to_numpy() * {MODULUS * 1e-6}
cycles = FourPointDetector(recorder=LoopValueRecorder()).process(stress).recorder
print([len(stress), len(cycles.values_to), float(np.abs(cycles.values_to - cycles.values_from).sum())])
"""
POLARS = f"""
import sys
import polars
import typhoon

stress = (polars.read_csv(sys.argv[1]).to_series(1) * {MODULUS * 1e-6}).cast(polars.Float32).to_numpy()
cycles, _ = typhoon.rainflow(stress, bin_size=8.0)  # our class width here, in MPa
print([len(stress), sum(cycles.values())])
"""
PEERS = {"pandas and pylife": PANDAS, "polars and typhoon": POLARS}


class Run(NamedTuple):
    seconds: float
    megabytes: float
    printed: object


def write(path, chunk, rows):
    """A second's rows are made once, with a mark where the whole seconds go."""
    lines = [f"@.{row % 1000:03},{value:.2f}\n" for row, value in enumerate(chunk.tolist())]
    seconds = ["".join(lines[at : at + 1000]) for at in range(0, len(lines), 1000)]
    with path.open("w") as file:
        file.write("time (s),strain (um/m)\n")
        file.writelines(seconds[second % len(seconds)].replace("@", str(second)) for second in range(rows // 1000))


def run(arguments, path):
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(path.parent / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    # The size that wait4 reports starts from the parent's, so a small process stands between.
    parent = (
        "import resource, subprocess, sys, time\n"
        "began = time.perf_counter()\n"
        "subprocess.run(sys.argv[1:], check=True)\n"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, sys.executable, *arguments, path]
    printed, seconds, kibibytes = subprocess.check_output(command, env=environment, text=True).rsplit(None, 2)
    return Run(float(seconds), int(kibibytes) * 1024 / 1e6, json.loads(printed))


def checked(ours, chunk, rows):
    figures = ours.printed["channels"]["strain"]
    assert (figures["samples"], figures["damage"]) == (rows, damage_of([chunk] * (rows // CHUNK))), figures
    return figures


def rows():
    chunk = strain(CHUNK, seed=1)
    with TemporaryDirectory(dir="/var/tmp") as folder:  # /tmp may be in memory
        path = Path(folder) / "strain.csv"
        write(path, chunk, ROWS)
        sides = [OURS, *(["-c", program] for program in PEERS.values())]
        turns = [[run(side, path) for side in sides] for _ in range(1 + ROUNDS)][1:]  # the first compiles
        ours, *peers = (min(runs, key=lambda each: each.seconds) for runs in zip(*turns, strict=True))
        write(path, chunk, 10 * ROWS)
        longer = run(OURS, path)
    cycles, (pylife, typhoon) = checked(ours, chunk, ROWS)["cycles"], (peer.printed[:2] for peer in peers)
    assert pylife[0] == ROWS and 0 <= cycles - pylife[1] < 100  # ours has the residue's too
    assert typhoon[0] == ROWS and abs(cycles - typhoon[1]) < 300  # it also counts 200 at readings that repeat
    checked(longer, chunk, 10 * ROWS)

    memory, growth = f"{ours.megabytes:.0f} MB", longer.megabytes / ours.megabytes
    for name, peer in zip(PEERS, peers, strict=True):
        what, speed = "`analyze`, a CSV of 10 million rows", peer.seconds / ours.seconds
        yield Row(what, f"{ours.seconds:.2f} s", f"{name}: {peer.seconds:.2f} s", speed, "1.5× faster", speed >= 1.5)
        against, smaller = f"{name}: {peer.megabytes:.0f} MB", peer.megabytes / ours.megabytes
        yield Row("Its memory", memory, against, smaller, "under 200 MB", ours.megabytes < 200)
    what, against = "Its memory at 100 million rows", f"10 million rows: {memory}"
    yield Row(what, f"{longer.megabytes:.0f} MB", against, growth, "the same, within 5%", growth <= 1.05)
