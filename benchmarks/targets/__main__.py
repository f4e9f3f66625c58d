"""The speed and memory targets, as the table in docs/reference/performance.md, which has the method.

    pip install ".[dev,bench]" && python -m benchmarks.targets [PART...]

Run it from the top of the checkout, on an idle machine. It exits with 1 if a target is missed.
"""

import argparse
import importlib
import sys
from pathlib import Path

from monitor.bench.machine import describe

PARTS = "counter", "serial", "daemon", "writes", "analyze"  # the last leaves the disk busy


def ticks():
    return [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.targets", description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; all if none is named")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(describe(), "\n\n| What | Ours | Against | Ratio | Target | Met |\n|---|---|---|---|---|---|", sep="")
    all_met, before = True, ticks()
    for part in parts:
        for row in importlib.import_module(f"benchmarks.targets.{part}").rows():
            ratio = "" if row.ratio is None else f"{row.ratio:.2f}"
            cells = row.what, row.ours, row.against, ratio, row.target, "yes" if row.met else "**no**"
            print("|", " | ".join(cells), "|", flush=True)
            all_met &= row.met
    user, nice, system, _, _, _, _, stolen = (now - then for now, then in zip(ticks(), before, strict=True))
    print(f"\nStolen by a virtual machine's host: {stolen / (user + nice + system + stolen):.0%} of the busy time")
    return 0 if all_met else 1


sys.exit(main())
