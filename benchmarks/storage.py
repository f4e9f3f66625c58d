"""What the store costs an SD card: `python benchmarks/storage.py size` or `... writes [SECONDS]`.

Both work in the temporary folder (TMPDIR), which must be on a real disk. docs/reference/storage.md has the method.
"""

import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from drivers.sources.simulator.bridge import MEMBERS, Bridge
from monitor import curve
from monitor.history.assessment import counter_on
from monitor.history.captures import DAILY_BYTES
from monitor.history.cycle_table import CycleTable
from monitor.history.merging import DAY, HOUR, MINUTE, SCHEDULE, WEEK, merge
from monitor.history.records import Period
from monitor.storage import files
from monitor.storage.database import Database

RATE, CHANNELS, YEARS = 100, 16, 10
MPA_PER_STRAIN = 0.21
ASSESSMENT = {"curve": curve("en1993:71").describe(), "gate": 0.0, "quantize": None}  # no gate: all the noise is kept


def traffic(hours):
    """MPa at each member, an hour a row."""
    bridge, pages, index = Bridge(0, RATE), [], 0
    while index < hours * HOUR * RATE:
        pages.append(bridge.strain_from(index))
        index += len(pages[-1]["girder"])
    joined = {name: np.concatenate([page[name] for page in pages])[: hours * HOUR * RATE] for name in MEMBERS}
    return {name: strain.reshape(hours, -1) * MPA_PER_STRAIN for name, strain in joined.items()}


def period_of(stress):
    counter = counter_on(ASSESSMENT, record=True, finest=2.0)
    counter.feed(stress)
    cycles = CycleTable.merge(CycleTable.of(counter.take_closed()))
    return Period("", 1, 0.0, 0.0, 0.0, counter.damage, 0.0, 0.0, counter.tally().to_bytes(), cycles.to_bytes())


def examples(stress, member, random):
    """Periods of each length, from a week in which each hour has its own weight of traffic and temperature."""
    hours = [
        period_of(
            stress[hour % len(stress)] * random.lognormal(0, 0.1)
            + member.thermal * MPA_PER_STRAIN * np.sin(2 * np.pi * hour / 24)
        )
        for hour in range(WEEK // HOUR)
    ]
    days = [merge(hours[first : first + 24], ASSESSMENT) for first in range(0, len(hours), 24)]
    return {
        0: [period_of(part) for part in stress[0].reshape(360, -1)],
        MINUTE: [period_of(part) for part in stress[0].reshape(60, -1)],
        HOUR: hours,
        DAY: days,
        WEEK: [merge(days, ASSESSMENT)],
    }


def size():
    random = np.random.default_rng(0)
    members = [examples(stress, MEMBERS[name], random) for name, stress in traffic(4).items()]
    kept = {step.length: step.kept for step in SCHEDULE}
    kept[WEEK] = round((YEARS * 365.25 * DAY - sum((length or 10) * rows for length, rows in kept.items())) / WEEK)
    with tempfile.TemporaryDirectory() as folder:
        files.create(Path(folder))
        path, before = Path(folder, files.DATABASE), 0
        with closing(Database(path, write=True, draft=True)) as database:
            for length, rows in reversed(kept.items()):
                with database.sql:
                    for row in range(rows):
                        choices = [members[channel % len(members)][length] for channel in range(CHANNELS)]
                        database.put_periods(
                            [
                                each[row % len(each)]._replace(channel=f"gauge-{channel}", length=length)
                                for channel, each in enumerate(choices)
                            ]
                        )
                print(f"{rows:5} periods of {length or 10:6} s: {(path.stat().st_size - before) / 1e6:5.0f} MB")
                before = path.stat().st_size
        print(f"{YEARS} years of {CHANNELS} channels: {before / 1e6:.0f} MB")


def configuration(channels, interval, port):
    text = f'[monitor]\nname = "bench"\ncommit_interval = {interval}\n[sources.daq]\ntype = "simulator"\n'
    for channel in range(channels):  # each modulus differs, or the channels' figures would compress to nothing
        text += f'[channels.gauge-{channel}]\nsource = "daq"\nsignal = {channel % 3 + 1}\nunit = "um/m"\n'
        text += f'modulus = {200_000 + 997 * channel}\ncurve = "en1993:71"\n'
    return text + (f'[outputs.mqtt]\nurl = "mqtt://127.0.0.1:{port}"\n' if port else "")


def waveform_bytes(folder):
    with closing(Database(next(folder.rglob(files.DATABASE)), write=False)) as database:
        return database.captures.size()


def written(pid):
    fields = dict(line.split(": ") for line in Path(f"/proc/{pid}/io").read_text().splitlines())
    return int(fields["write_bytes"])


# Waveforms have a daily limit, which a short run would multiply; so they are measured apart.
WITHOUT_WAVEFORMS = "import monitor.cli, monitor.history.captures as t; t.DAILY_BYTES = 0; monitor.cli.main()"


def writes(seconds=120):
    with ExitStack() as stack:
        deaf = stack.enter_context(socket.socket())  # an output that is down, so every message is stored
        deaf.bind(("127.0.0.1", 0))
        daemons, folders = {}, {}
        plain = (1, 1, False), (16, 1, False), (16, 1, True), (1, 30, False), (16, 30, False), (16, 30, True)
        for case in *((*each, False) for each in plain), (16, 1, False, True):
            folders[case] = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            (config := folders[case] / "site.toml").write_text(
                configuration(*case[:2], case[2] and deaf.getsockname()[1])
            )
            command = [sys.executable, *(["-m", "monitor"] if case[3] else ["-c", WITHOUT_WAVEFORMS]), "run", config]
            daemon = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(daemon.kill)
            daemons[case] = daemon
        time.sleep(45)  # past the start and the first backup
        before = {case: written(daemon.pid) for case, daemon in daemons.items()}
        stored = waveform_bytes(folders[case])
        time.sleep(float(seconds))
        stored, daily = waveform_bytes(folders[case]) - stored, {}
        for case, daemon in daemons.items():
            channels, interval, output, waveforms = case
            if daemon.poll() is not None:
                raise SystemExit(f"the daemon with {channels} channels has stopped")
            daily[case] = (written(daemon.pid) - before[case]) * DAY / float(seconds)
            if not waveforms:
                what = f"{channels:2} channels, every {interval:2} s, output {output!s:5}"
                print(f"{what}: {daily[case] / 1e9:.2f} GB a day")
        more = daily[case] - daily[*case[:3], False]
        most = more * float(seconds) / DAY / stored * DAILY_BYTES
        print(
            f"Waveforms add {more / 1e9:.2f} GB a day at a life's start, and {most / 1e9:.2f} GB at their daily limit"
        )


if __name__ == "__main__":
    job, *arguments = sys.argv[1:] or [""]
    {"size": size, "writes": writes}.get(job, lambda: sys.exit(__doc__))(*arguments)
