"""Whether cost grows faster than the work: `python -m benchmarks.scaling [PART...]`. Exits with 1 on a miss.

Each job is done at one size and at ten times that, in this process, and is timed by the processor time of all threads.
It works in /var/tmp, or in TMPDIR, and needs 2 GB there. docs/reference/performance.md has the method.
"""

import asyncio
import json
import logging
import math
import os
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from benchmarks import old_store
from benchmarks.old_store import LIVE_SECONDS, RATE, block, configure, count
from drivers.block import length
from drivers.recordings import Hints
from drivers.sources.folder.follower import Follower
from monitor import DamageCounter, cli
from monitor.bench import machine, simulation
from monitor.bench.simulation import START, SignalClock
from monitor.daemon.commands import UndoVoid, Void
from monitor.daemon.opening import open_monitor
from monitor.settings.load import load
from monitor.storage import files
from monitor.storage.captures import keep_budget
from monitor.web import server, signal_views

MOST_GROWTH = 12.5  # for ten times the work; a quarter is for the processor's caches and for noise
NO_GROWTH = 2.0  # for a job whose work stays the same
FLOOR = 0.002  # seconds; less is too short to compare


class Timings(dict):
    """By job: its processor seconds, by how much they may grow, and the most that they may be at the larger size."""

    @contextmanager
    def of(self, job, growth=MOST_GROWTH, most=math.inf):
        """A job that is done again keeps its best time."""
        began = time.process_time()
        yield
        self[job] = min(time.process_time() - began, self.get(job, [math.inf])[0]), growth, most


def check(condition, what):
    if not condition:
        raise SystemExit(f"the work was not done: {what}")


@contextmanager
def running(config, date=START):
    with open_monitor(load(config), with_sources=False, clock=SignalClock(date)) as monitor:
        monitor.engine.connect("daq", live=True)
        yield monitor


def figures(monitor):
    return monitor.status()["channels"]


def command_line(*arguments):
    return json.loads(CliRunner().invoke(cli.app, [*map(str, arguments), "--json"], catch_exceptions=False).stdout)


async def carry_out(monitor, command):
    reply = monitor.submit(command)
    await simulation.commit(monitor)
    return await reply


async def channels(folder, times, timed):
    """100 and 1,000 channels"""
    config, seconds = configure(folder, 100 * times), 20
    with timed.of("Count and commit 20 s"), running(config) as monitor:
        await count(monitor, seconds)
        await monitor.commit(last=True)
    with ExitStack() as stack, timed.of("Start again"):
        stack.enter_context(running(config, START + seconds))
    with timed.of("`status`"):
        saved = command_line("status", config)["channels"]
    check([each["samples"] for each in saved.values()] == [seconds * RATE] * 100 * times, "samples are missing")


async def history(folder, times, timed):
    """A tenth of a ten-year store, and all of it"""
    config, samples = await old_store.build(folder, times / 10)
    size = (folder / "state" / files.DATABASE).stat().st_size
    with timed.of("`status`", NO_GROWTH, 0.1):
        before = command_line("status", config)["channels"]["c0"]
    check(before["samples"] == samples > 3e10 * times / 10 * 0.99, "the life is too short")
    with timed.of("`captures` of all channels", most=1):
        listed = command_line("captures", config)["captures"]
    check(len(listed) >= old_store.CAPTURES * times / 10 / 6, "captures are missing")
    with ExitStack() as stack:
        with timed.of("Start, up to the first commit", most=1):
            monitor = stack.enter_context(running(config, START + LIVE_SECONDS))
            simulation.deliver(monitor, monitor.clock, 1, [("daq", block(monitor, START + LIVE_SECONDS))])
            await monitor.commit()
        with timed.of("Check the whole store, while counting goes on"):
            while monitor.store.backups.check_is_due:
                await asyncio.sleep(0.1, monitor.store.backups.poll())
        await count(monitor, 40)  # all forecasts are due after a start
        counted = figures(monitor)["c0"]["samples"]
        with timed.of("Count and commit 5 min, and merge old periods", NO_GROWTH):
            await count(monitor, 300)
        check(figures(monitor)["c0"]["samples"] - counted == 300 * RATE, "samples are missing")
        await monitor.commit()  # in full, as the page would ask for
        _page(monitor, timed)
        await _void(monitor, timed)
        budget = await monitor.store.call(lambda database: database.captures.size()) * 0.99
        with timed.of("Delete a tenth of the waveforms", most=1):
            left = await monitor.store.call(partial(keep_budget, budget=round(budget)))
        check(0.85 * budget < left <= 0.9 * budget, "the waveforms do not fit their budget")
        print(f"{size / 1e6:,.0f} MB, and {monitor.store.samples.state.size / 1e6:,.0f} MB of samples", file=sys.stderr)


def _page(monitor, timed):
    views = {
        route: partial(view, monitor, "c0") for route, (view, _) in (server.FROM_MEMORY | server.FROM_STORE).items()
    }
    views["/api/stress"] = partial(signal_views.stress, monitor, "c0")
    views["minute"] = partial(signal_views.stress, monitor, "c0", signal_views.Span(START + 100, START + 160))
    views["/api/capture"] = partial(signal_views.capture, monitor, "old160")
    found = {}
    for _ in range(3):
        with timed.of("Page: the routes that read memory", NO_GROWTH, 0.05):
            found |= {route: views[route]()() for route in server.FROM_MEMORY} | {"/api/status": monitor.status()}
        for route in [each for each in views if each not in (*server.FROM_MEMORY, "/api/outlook")]:
            job = "Page: `/api/stress` of a minute" if route == "minute" else f"Page: `{route}`"
            with timed.of(job, most=0.2):
                found[route] = views[route]()()
    check(len(found["/api/history"]["time"]) > 40 and found["/api/history"]["forecast"], "the history is short")
    check(None not in found["/api/stress"]["high"] + found["minute"]["high"], "the stress has holes")
    check(not any(found["minute"]["coarse"]), "the samples were not read")
    check(found["/api/captures"]["captures"] and found["/api/capture"]["waveforms"], "captures are missing")
    check(found["/api/matrix"]["cycles"], "the matrix is empty")


async def _void(monitor, timed):
    for number in range(1, 3):
        before = monitor.channel("c0").damage
        with timed.of("`void` of 2 min, cut by the samples", most=1):
            (reply,) = await carry_out(monitor, Void(["c0"], START + 63.3, START + 183.3, reason="a test"))
        check("cut at the times given" in reply and monitor.channel("c0").damage < before, reply)
        await carry_out(monitor, UndoVoid(number, reason="a test"))
        check(math.isclose(monitor.channel("c0").damage, before, rel_tol=1e-9), "undoing the void changed the total")


async def folder_of_files(folder, times, timed):
    """200 and 2,000 files in a folder"""
    total, rows = 200 * times, 100
    stress = old_store.traffic().ravel()

    def write(number):
        dates = START + (number * rows + np.arange(rows)) / RATE
        table = np.column_stack([dates, stress[number * rows :][:rows]])
        np.savetxt(folder / f"log_{number}.csv", table, "%.2f", ",", header="time,stress", comments="")

    def follow(follower):
        return sum(length(each) for blocks in follower.read(follower.poll()) for each in blocks)

    for number in range(total):
        write(number)
    follower = Follower(folder, "*.csv", 0.0, None, Hints(), {})
    with timed.of("Read them all"):
        check(follow(follower) == total * rows, "rows are missing")
    for number in range(total, total + 3):
        follower = Follower(folder, "*.csv", 0.0, None, Hints(), json.loads(json.dumps(follower.position())))
        with timed.of("Start again"):
            check(follow(follower) == 0, "files were read again")
        with timed.of("Look for changes 20 times", NO_GROWTH):
            check(not any(follower.poll() for _ in range(20)), "files were found again")
        write(number)
        with timed.of("Read a new one"):
            check(follow(follower) == rows, "the new file was not read")


async def holes(folder, times, timed):
    """200 and 2,000 holes in a life"""
    total = 200 * times
    with running(configure(folder, 1)) as monitor:
        with timed.of("Count the samples between them"):
            for number in range(total + 1):
                simulation.deliver(monitor, monitor.clock, 20, [("daq", block(monitor, START + 20 * number + 10, 10))])
                await (simulation.commit(monitor) if number % 4 == 0 else monitor.housekeeper.close_periods())
        check(figures(monitor)["c0"]["gaps"] == total, "holes are missing")
        with timed.of("Count and commit 5 min more", NO_GROWTH):
            await count(monitor, 300)
        with timed.of("Fill them with late samples"):
            for number in range(1, total + 1):
                simulation.deliver(monitor, monitor.clock, 0, [("daq", block(monitor, START + 20 * number, 10))])
                if number % 20 == 0:
                    await simulation.commit(monitor)
            await monitor.place_all_late(math.inf)
            await monitor.commit(last=True)
        whole = DamageCounter("en1993:71")
        whole.feed(block(monitor, START + 10, 20 * total + 310).signals["c0"])
        found = figures(monitor)["c0"]
        check(found["gaps"] == 0 and math.isclose(found["damage"], whole.damage), "the total is not the whole signal's")


PARTS = {"channels": channels, "history": history, "files": folder_of_files, "holes": holes}


def measure(part, times):
    with tempfile.TemporaryDirectory(prefix="fatigue-scaling-", dir=os.environ.get("TMPDIR", "/var/tmp")) as folder:
        asyncio.run(part(Path(folder), times, timed := Timings()))
    return timed


def main(names):
    logging.disable(logging.WARNING)
    old_store.traffic()
    print(f"{machine.describe()}\n\n| Job | Once | Ten times | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    missed = False
    for part in map(PARTS.get, names):
        small, large = measure(part, 1), measure(part, 10)
        print(f"| **{part.__doc__}** | | | | | |")
        for job, (seconds, growth, most) in large.items():
            once = small[job][0]
            met = seconds <= min(most, growth * max(once, FLOOR))
            target = f"{growth:g}×" + (f", {most * 1000:,.0f} ms" if most < math.inf else "")
            cells = job, f"{once * 1000:,.0f} ms", f"{seconds * 1000:,.0f} ms", f"{seconds / once:.1f}", target
            print("|", " | ".join([*cells, "yes" if met else "**no**"]), "|", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(__doc__ if set(sys.argv[1:]) - PARTS.keys() else main(sys.argv[1:] or PARTS))
