"""A write that fails at each step of a reload."""

import asyncio
from contextlib import suppress

import numpy as np
import pytest

from monitor.daemon import committer, journal, reloading
from monitor.daemon.commands import Reassess, Reload
from monitor.daemon.daemon import Daemon
from monitor.daemon.opening import open_monitor
from monitor.errors import MonitorError, UsageError
from monitor.settings.load import load
from monitor.storage.database import Database
from tests.internals import Sender, block_of
from tests.sites import IN_MPA, configuration

CYCLE = np.array([0.0, 50, 100, 50])


@pytest.mark.parametrize("failing", range(1, 6))
@pytest.mark.parametrize("command", [Reload(), Reassess(reason="a weaker detail")], ids=lambda each: each.name)
async def test_every_commit_has_just_the_samples_of_its_position(tmp_path, monkeypatch, command, failing):
    Sender.replace_mqtt(monkeypatch, lambda _: block_of({"g": CYCLE}))
    monkeypatch.setattr(reloading, "RETRY", 0.01)
    monkeypatch.setattr(committer, "RETRY", 0.0)
    monkeypatch.setattr(journal, "FULL_INTERVAL", 0.1)  # the test waits for full commits
    commit, states, countdown = Database.commit, [], [0]

    def commit_or_fail(database, changes, *rest):
        countdown[0] -= 1
        if countdown[0] in (0, -1) and states:
            raise OSError("no space")
        states.append(changes.state)
        return commit(database, changes, *rest)

    monkeypatch.setattr(Database, "commit", commit_or_fail)
    path, quick = tmp_path / "site.toml", "commit_interval = 0.02"
    path.write_text(configuration(monitor=quick))
    countdown[0] = -2
    with open_monitor(load(path), file=path) as monitor:
        running = asyncio.create_task((daemon := Daemon(monitor)).run())
        while not (states and states[-1]["status"]["channels"]["g"]["cycles"]):
            await asyncio.sleep(0.01)
        channel = IN_MPA.replace("1e12", "1e11") if command.name == "reassess" else f'{IN_MPA}\ndescription = "new"'
        path.write_text(configuration(monitor=quick, channel=channel))
        countdown[0] = failing
        with suppress(MonitorError, UsageError):
            await monitor.submit(command)
        while countdown[0] > -3:
            await asyncio.sleep(0.01)
        await monitor.submit(command)
        assert monitor.configuration.in_force == load(path)
        daemon.stop()
        figures = (await running)["channels"]["g"]
    for state in states:
        assert state["status"]["channels"]["g"]["samples"] == 4 * state["positions"].get("daq", {}).get("sent", 0)
    cycles = monitor.sources["daq"].sent
    assert figures["samples"] == 4 * cycles
    assert figures["damage"] == pytest.approx(cycles * 100**3 / (1e11 if command.name == "reassess" else 1e12))
