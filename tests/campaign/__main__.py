"""Kill a monitor again and again while its servers, its port and its power come and go, then compare it with an
unbroken one."""

import argparse
import multiprocessing
import random
import shutil
import statistics
import sys
import tempfile
import time
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from tests.campaign import run
from tests.campaign.defects import DEFECTS
from tests.campaign.disk import build_hook
from tests.campaign.subject import COMMIT_INTERVAL
from tests.servers import Unavailable

FEWEST_KILLS = 5  # of a shard, for each check to have something to check
MOST_KILLS = 125  # or its senders and its store would outgrow its short lives


def run_shard(folder, kills, seed, hook, arguments):
    folder.mkdir()
    try:
        result = run.shard(folder, kills, seed, hook, arguments.defect)
    except Unavailable:
        raise
    except Exception:  # the other shards' figures still count
        return run.Result([traceback.format_exc()])
    result.faults += run.too_long(result.serial_losses, arguments.allowance)
    return result


def run_shards(folder, arguments):
    """Yields each one's result as it ends."""
    hook, shards = build_hook(folder), arguments.jobs * -(-arguments.kills // (arguments.jobs * MOST_KILLS))
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("fork")) as pool:
        jobs = {}
        for number in range(shards):
            seed, kills = arguments.seed + number, len(range(number, arguments.kills, shards))
            own = folder / f"seed-{seed}"
            jobs[pool.submit(run_shard, own, kills, seed, hook, arguments)] = own, kills
        for job in as_completed(jobs):
            (own, kills), result = jobs[job], job.result()
            print(f"{own.name}, {kills} kills: {f'FAILED; see {own}' if result.faults else 'passed'}", flush=True)
            for fault in result.faults:
                print("FAULT", fault, flush=True)
            if not result.faults:
                shutil.rmtree(own)
            yield result


def print_summary(results):
    counts, losses = defaultdict(Counter), [loss for result in results for loss in result.serial_losses]
    for result in results:
        for row, counter in result.counts.items():
            counts[row].update(counter)
    rows = {"kills": f"{counts['lives ended by'].total() - counts['lives ended by']['SIGTERM']:,}"}
    rows |= {row: ", ".join(f"{name} {count:,}" for name, count in each.items()) for row, each in counts.items()}
    for row, key in {"serial loss at a kill": "seconds", "  less the machine's delays": "own"}.items():
        seconds = [getattr(loss, key) for loss in losses] or [0.0]
        rows[row] = f"median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s"
    for row, figures in (rows | {"commit interval": f"{COMMIT_INTERVAL} s"}).items():
        print(f"{row:30}{figures}")


def main():
    parser = argparse.ArgumentParser("scripts/campaign", description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1, help="shards that run side by side, each with its own servers")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="of the first shard")
    parser.add_argument(
        "--allowance",
        type=float,
        default=0.25,
        help="seconds that a kill may cost the serial channel beyond the commit interval and the machine's delays",
    )
    parser.add_argument("--defect", choices=DEFECTS, help="put a fault into the monitor, to see the campaign fail")
    arguments = parser.parse_args()
    if arguments.jobs < 1 or arguments.kills < FEWEST_KILLS * arguments.jobs or arguments.seed < 0:
        parser.error(f"give at least 1 job, {FEWEST_KILLS} kills for each, and a seed that is not negative")
    folder, began = Path(tempfile.mkdtemp(prefix="campaign-")), time.monotonic()
    print(f"seed {arguments.seed}; the files are in {folder}, where those of a shard that fails stay", flush=True)
    try:
        results = list(run_shards(folder, arguments))
    except Unavailable as reason:
        sys.exit(str(reason))
    print_summary(results)
    failed = sum(bool(result.faults) for result in results)
    print(f"{f'{failed} of {len(results)} shards FAILED' if failed else 'passed'} in {time.monotonic() - began:.0f} s")
    if failed:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
