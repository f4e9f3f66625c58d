"""A dropped alarm, a failing output, a lagging source and an unmatched message are counted, shown and alarmed."""

import asyncio
import contextlib
from datetime import UTC

import numpy as np
import pytest

from drivers.block import Block
from drivers.source import Checkpoint, SourceHealth
from monitor.cli.view import _notes
from monitor.message import Message
from monitor.outputs import WebhookOptions
from monitor.storage import outbox
from monitor.web.prometheus import exposition
from tests.internals import Bench, Life
from tests.monitor.outputs.rig import WebServer
from tests.sites import IN_MPA, configuration
from tests.support import eventually

PATIENT = IN_MPA + '\nsilent_after = "100 d"'
OUTPUTS = dict.fromkeys(["chat", "mail"], frozenset({"alarm"}))


class Idle:
    def __init__(self):
        self.health = SourceHealth(connected=True)

    def checkpoint(self):
        return Checkpoint({})


def boot(life):
    life.boot(text=configuration(channel=PATIENT), outputs=OUTPUTS, sources={"daq": Idle()})
    life.connect()
    return life


@pytest.fixture
def life(tmp_path):
    with contextlib.closing(Life(tmp_path)) as life:
        yield boot(life)


async def wait(life, seconds):
    life.clock.advance(seconds)
    await life.commit()


async def received(life, output="mail"):
    """The alarms that were waiting for it."""
    box = life.store.outboxes[output]
    messages = await box.take() if box.queued else []
    await box.done(messages)
    box.report(None)
    return [message.body for message in messages]


def changes(alarms):
    return [f"{alarm['name']} {alarm['change']}" for alarm in alarms]


def metric(life, name, label):
    lines = exposition(life.monitor.status(), progress=True).splitlines()
    (line,) = (line for line in lines if line.startswith(name + "{") and f'"{label}"' in line)
    return float(line.split()[-1])


def printed(life):
    return "\n".join(map(str, _notes(life.monitor.status(), UTC)))


@contextlib.asynccontextmanager
async def hook(life, answer):
    server = WebServer()
    server.answer = answer
    await server.start()
    task = asyncio.create_task(WebhookOptions(url=server.url).open("m").run(life.store.outboxes["chat"]))
    try:
        yield server
    finally:
        task.cancel()
        await asyncio.wait([task])
        await server.stop()


async def test_a_refused_alarm_is_alarmed_once_even_if_that_alarm_is_refused_too(life):
    async with hook(life, lambda _: 422):
        life.engine.alarms.set("backup", "no room")
        for seconds in 1, 1, 1, 700, 700, 700, 700:
            await wait(life, seconds)
            await eventually(lambda: not life.store.outboxes["chat"].queued)
    alarms = await received(life)
    assert changes(alarms) == ["backup raised", "undelivered raised", "undelivered cleared"]
    assert all(words in alarms[1]["text"] for words in ("'chat'", "422", "no room"))
    assert "undelivered" not in life.monitor.status()["outputs"]["chat"]["error"]
    figures = boot(life).monitor.status()["outputs"]
    assert [(each["dropped"], each["dropped_alarms"], each["outages"]) for each in figures.values()] == [
        (3, 3, 0),
        (0, 0, 0),
    ]
    assert metric(life, "fatigue_output_dropped_alarms", "chat") == 3
    assert "output chat: 3 dropped, 3 dropped alarms" in printed(life)


async def test_an_alarm_that_is_dropped_after_the_last_commit_is_alarmed_at_the_next_start(life):
    life.engine.alarms.set("backup", "no room")
    await life.commit()
    async with hook(life, lambda _: 422) as server:
        await eventually(lambda: server.requests and life.store.outboxes["chat"].empty.is_set())
    await boot(life).commit()
    assert changes(await received(life, "chat")) == ["undelivered raised"]
    assert life.monitor.status()["outputs"]["chat"]["dropped_alarms"] == 1


async def test_a_full_memory_drops_alarms_last_and_says_so(life, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_HELD", 2)
    box = life.store.outboxes["chat"]
    box.kinds = frozenset({"alarm", "event"})
    life.store.hold([Message(kind, at, {}) for at, kind in enumerate(["alarm", "event", "alarm", "event", "alarm"])])
    assert [entry.message.time_ns for entry in box.held] == [2, 4]
    assert (box.figures()["dropped"], box.figures()["dropped_alarms"]) == (3, 1)
    await life.commit()
    assert "in memory" in (await received(life))[-1]["text"]


async def test_a_long_failure_is_alarmed_across_restarts_and_a_short_one_is_not(life):
    life.store.outboxes["chat"].report("cannot connect")
    await wait(life, 200)
    life.store.outboxes["chat"].report(None)
    await wait(life, 200)
    assert await received(life) == []

    life.engine.alarms.set("backup", "no room")
    for _ in range(4):  # no single run is long enough
        await life.commit()
        boot(life).store.outboxes["chat"].report(None)  # an HTTP client connects without asking the server
        await life.commit()
        life.store.outboxes["chat"].report("HTTP 404")
        await wait(life, 100)
    alarms = await received(life)
    assert changes(alarms) == ["backup raised", "output raised"]
    assert "output 'chat': it has failed for 5 min" in alarms[1]["text"]
    assert life.monitor.status()["outputs"]["chat"]["failing_seconds"] == 400

    await received(life, "chat")
    await wait(life, 1)
    assert changes(await received(life)) == ["output cleared"]
    figures = life.monitor.status()["outputs"]["chat"]
    assert (figures["failing_seconds"], figures["outages"]) == (0, 1)


async def test_one_failing_output_does_not_hide_the_next(life):
    for name in OUTPUTS:
        life.store.outboxes[name].report("cannot connect")
        await wait(life, 300)
    alarms = await received(life)
    assert changes(alarms) == ["output raised"] * 2
    assert ["'mail'" in alarm["text"] for alarm in alarms] == [False, True]


def lag_alarms(lags, speed=0.0, age=None):
    """A lag for each second, in which `speed` seconds of signal are counted. With `age`, their sender dates them."""
    bench = Bench(PATIENT)
    start = bench.clock.now() - (age or 0)
    for second, lag in enumerate(lags):
        bench.clock.advance(1)
        if speed:
            time = None if age is None else start + second * speed
            bench.deliver(Block({"g": np.sin(np.arange(10.0) + second)}, 10 / speed, time))
        bench.engine.update_health({"daq": SourceHealth(lag=float(lag))})
    bench.restart()
    assert bench.engine.connections.source_figures("daq")["lags"] == bench.changes().count("raised")
    return bench.changes()


SECONDS = np.arange(300)


@pytest.mark.parametrize(
    ("lags", "expected"),
    [
        (0.7 * SECONDS, ["raised"]),
        (0.2 * SECONDS + SECONDS % 7, ["raised"]),
        ([60] * 100, ["raised"]),
        ([*range(100), *range(100, -1, -1)], ["raised", "cleared"]),
        ([0] * 50 + [*(3600 - 2 * SECONDS)], []),
        ([0, 30, 300, *(3600 - SECONDS + SECONDS % 7 * 3)], []),
        (SECONDS % 30, []),
    ],
    ids=["grows", "grows unevenly", "stays", "recovers", "backlog", "uneven backlog", "batches"],
)
def test_only_a_lag_that_does_not_shrink_is_alarmed(lags, expected):
    assert lag_alarms(lags) == expected


@pytest.mark.parametrize(
    ("told", "speed", "age", "expected"),
    [
        (True, 0.3, None, ["raised"]),
        (True, 3, None, []),
        (True, 3, 3600, []),
        (False, 0.5, 0, ["raised"]),
        (False, 0.999, 3600, []),
    ],
    ids=["too slow", "backlog", "dated backlog", "queue at the sender", "wrong clock"],
)
def test_the_samples_tell_a_backlog_from_a_growing_lag(told, speed, age, expected):
    """An MQTT source knows only for how long it has not caught up."""
    assert lag_alarms(SECONDS[:120] * told, speed, age) == expected


async def test_messages_that_match_no_channel_are_counted_for_life(life):
    one = np.ones(1)
    for block in (
        Block({"g": one, "spare": one}, origin="east"),
        Block({}, origin="west", gap=True),
        Block({"spare": one}, origin="east", among=["spare", "g"]),
    ):
        life.deliver(block)
    await life.commit()
    assert await received(life) == []

    life.deliver(Block({"g": one}, origin="west"))  # the channel follows the first sender
    await life.commit()
    assert await received(life) == []
    for name in "ab":  # one message
        life.deliver(Block({name: one}, origin="east", among=["a", "b"]))
    life.monitor.sources["daq"].health.unmatched = 4
    await life.commit()
    await wait(life, 3600)
    (alarm,) = await received(life)
    assert (alarm["name"], alarm["severity"]) == ("unmatched", "warning")
    assert "such as 'a', 'b' from 'east'" in alarm["text"]

    boot(life).monitor.sources["daq"].health.unmatched = 1
    await life.commit()
    assert await received(life) == []
    assert metric(life, "fatigue_source_unmatched", "daq") == 7
    assert "source daq: 7 unmatched" in printed(life)
    await wait(life, 26 * 3600)
    assert changes(await received(life)) == ["unmatched cleared"]


def test_a_second_sender_that_goes_on_is_alarmed():
    bench = Bench(PATIENT)
    for origin in "east", "west", "west", "west":
        bench.feed([1], origin=origin)
    bench.commit({"daq": SourceHealth()})
    assert "such as 'g' from 'west'" in bench.announced[0]["text"]
