from datetime import datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from drivers.source import Checkpoint, SourceHealth
from monitor.outputs.notify.schedule import Schedule
from monitor.outputs.notify.wording import Wording

PRAGUE = ZoneInfo("Europe/Prague")
OUTPUT = '[outputs.notify]\nurl = "json://127.0.0.1:1"\ndigest = "daily"\n'
HOUR = 3600


def start(life, running=True):
    source = SimpleNamespace(health=SourceHealth(), checkpoint=lambda: Checkpoint({}, lambda: None))
    kinds = {"notify": frozenset({"digest"})}
    life.boot(rest=OUTPUT, outputs=kinds, sources={"daq": source} if running else None)
    return source


async def digests_after(life, seconds):
    life.clock.advance(seconds)
    await life.commit()
    return [entry.message.body for entry in await life.store.call(lambda database: database.entries("notify", 0))]


async def test_one_digest_a_day_through_restarts(life):
    start(life)  # at 08:00 UTC
    await life.feed([0, 100, 0, 100, 0])
    await life.feed([0, 200, 0, 200, 0])
    assert not await digests_after(life, 22 * HOUR)
    start(life).health.error = "the cable is cut"
    (first,) = await digests_after(life, HOUR)
    start(life)
    assert await digests_after(life, HOUR) == [first]

    used = f"{100 * life.figures()['life_used']:.4g}%"
    text = "\n".join(each.text for each in Wording("m", PRAGUE, None).digest(first).paragraphs)
    assert "The next digest is due on 2027-01-17 at 08:00:00 CET" in text
    assert "Source daq: the cable is cut." in text
    assert f"g: {used} (+{used})" in text

    start(life, running=False)
    assert await digests_after(life, 72 * HOUR) == [first]
    start(life)
    assert await digests_after(life, 1) == [first]
    _, second = await digests_after(life, 60)
    assert second["since"] == first["time"]
    assert second["channels"]["g"]["life_used_before"] == first["channels"]["g"]["life_used"]
    assert 0 < second["next"] - second["time"] < 24 * HOUR


async def test_a_count_is_a_problem_only_in_the_digest_after_it_rose(life):
    source = start(life)
    await life.commit()
    source.health.malformed = 3
    await digests_after(life, 24 * HOUR)
    digests = await digests_after(life, 24 * HOUR)
    assert [each["troubles"] for each in digests] == [["Source daq: 3 malformed since the last digest"], []]


async def test_a_date_far_ahead_does_not_end_the_digests(life):
    life.clock.date += 1e8
    start(life)
    await life.commit()
    life.clock.date -= 1e8
    assert not await digests_after(life, 60)
    assert len(await digests_after(life, 24 * HOUR)) == 1


@pytest.mark.parametrize(
    ("text", "now", "due"),
    [
        ("daily", "2027-03-27T07:00+01:00", "2027-03-28T07:00+02:00"),
        ("daily 2:30", "2027-10-31T02:30+02:00", "2027-11-01T02:30+01:00"),
        ("weekly", "2027-01-18T07:00+01:00", "2027-01-25T07:00+01:00"),
        ("Friday 18:30", "2027-01-15T18:29+01:00", "2027-01-15T18:30+01:00"),
    ],
)
def test_a_schedule_follows_the_local_clock(text, now, due):
    now, due = (datetime.fromisoformat(each).timestamp() for each in (now, due))
    assert Schedule.parse(text).next_after(now, PRAGUE) == due
