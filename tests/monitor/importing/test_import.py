"""`import`, on real files and a real store."""

import asyncio
import json
import signal
import subprocess
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from paho.mqtt import publish

from drivers.recordings import Hints, RecordingError
from monitor import DamageCounter
from monitor.daemon import client
from monitor.errors import UsageError
from monitor.importing import Request, import_files
from monitor.settings.load import load
from tests.internals import CUBE, HandClock, Life, block_of, query
from tests.sites import IN_MPA, MQTT
from tests.support import until

DAY = 86400
TODAY = time.time() // DAY * DAY
PAST = TODAY - 100 * DAY
SIGNAL = np.round(np.random.default_rng(0).normal(0, 30, 3000), 2)
KEYS = "samples", "cycles", "damage", "damage_astm", "damage_closed"


@pytest.fixture
def site(site):
    site.configure()
    return site


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def write(site, name, first, stop, since=PAST, rate=10, values=SIGNAL, header="time,g"):
    rows = [f"{stamp(since + at / rate)},{values[at]}" for at in range(first, stop)]
    (path := site.folder / name).write_text("\n".join([header, *rows, ""]))
    return path


def imported(site, *paths, channel="g", **flags):
    found = import_files(load(site.config), paths, Request(**flags), Hints(), lambda _: None)
    return found["channels"][channel]


def counted(site, channel="g"):
    return {key: site.figure(key, channel) for key in KEYS}


def unbroken(*signals):
    counter = DamageCounter(CUBE)
    counter.feed(np.concatenate(signals))
    return pytest.approx(counter.figures()._asdict(), rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_overlapping_files_in_any_order_give_the_unbroken_count(site, seed):
    random = np.random.default_rng(seed)
    ranges = [(first, min(3000, first + random.integers(400, 900))) for first in range(0, 3000, 400)]
    paths = [write(site, f"{at}.csv", *ranges[at]) for at in random.permutation(len(ranges))]
    results = [imported(site, *some) for some in (paths[:1], paths[1:4], paths[4:5], paths[3:])]
    assert counted(site) == unbroken(SIGNAL)
    assert sum(each["new"] for each in results) == 3000
    assert [site.figure(key) for key in ("gaps", "coverage", "measured_seconds")] == pytest.approx([0, 1, 300])
    again = imported(site, *paths)
    assert (again["new"], again["already_there"]) == (0, sum(stop - first for first, stop in ranges))


def test_the_statistics_of_files_in_any_order_are_those_of_the_whole(site):
    for first, stop in (1500, 3000), (0, 700), (500, 1600):
        imported(site, write(site, f"{first}.csv", first, stop, rate=1))
    site.cli("export", "--statistics", path := site.folder / "statistics.csv")
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    parts, whole, damages, ranges = SIGNAL.reshape(5, 600), DamageCounter(CUBE), [0.0], []
    for part in parts:
        (alone := DamageCounter(CUBE)).feed(part)
        whole.feed(part)
        damages.append(whole.damage)
        ranges.append((alone.damage * 1e12 / 600) ** (1 / 3))
    assert (rows["samples"].tolist(), rows["max_mpa"].tolist()) == ([600] * 5, parts.max(axis=1).tolist())
    assert rows["std_mpa"] == pytest.approx(parts.std(axis=1), rel=1e-12)
    assert rows["equivalent_range_mpa"] == pytest.approx(ranges, rel=1e-12)
    assert rows["damage"] == pytest.approx(np.diff(damages), rel=0.02)
    assert rows["damage"].sum() == pytest.approx(whole.damage, rel=1e-9)


def test_the_command_says_what_was_new_logs_it_and_a_dry_run_changes_nothing(site):
    first, both = write(site, "first.csv", 0, 1000), write(site, "both.csv", 0, 2000)
    site.configure(channel=f'{IN_MPA}\ndescription = "Span 2"')
    said = site.cli("import", first, "--dry-run").stdout
    assert said.startswith("g (Span 2), from column 'g':\n  1,000 new samples")
    assert not site.store.parent.exists()
    site.cli("import", first)
    tried = json.loads(site.cli("import", both, "--dry-run", "--json").stdout)["channels"]["g"]
    assert (tried["new"], tried["already_there"], site.figure("samples")) == (1000, 1000, 1000)
    assert "1,000 already there" in site.cli("import", both).stdout
    logged = query(site.store.parent, "SELECT text FROM events WHERE kind = 'import'")
    assert ["from both.csv" in text and "1,000 were already there" in text for (text,) in logged] == [False, True]
    assert not list(site.store.parent.glob("import-*"))


def test_a_bad_file_among_good_ones_imports_nothing(site):
    imported(site, write(site, "0.csv", 0, 100))
    good, future = write(site, "1.csv", 100, 200), write(site, "2.csv", 0, 100, since=TODAY + 5 * DAY)
    with pytest.raises(RecordingError, match="in the future"):
        imported(site, good, future)
    with pytest.raises(RecordingError, match="other values than an earlier import"):
        imported(site, good, write(site, "3.csv", 0, 100, values=SIGNAL + 1))
    with pytest.raises(UsageError, match="every reading"):
        imported(site, write(site, "4.csv", 300, 400, values=SIGNAL + 1e7))
    assert counted(site) == unbroken(SIGNAL[:100])


def test_a_loggers_clock_that_went_back_loses_nothing(site):
    path = write(site, "log.csv", 0, 1000)
    path.write_text(path.read_text() + write(site, "more", 1000, 2000, PAST - 20).read_text().partition("\n")[2])
    assert imported(site, path)["under_old_times"] == 200
    assert counted(site) == unbroken(SIGNAL[:2000])


def test_relative_times_take_their_start_from_the_name_or_the_flag(site):
    def relative(name, first):
        (site.folder / name).write_text("t (s),g\n" + "".join(f"{at / 10},{SIGNAL[first + at]}\n" for at in range(600)))
        return site.folder / name

    with pytest.raises(RecordingError, match="--start"):
        imported(site, relative("a.csv", 0))
    named = relative(f"run_{datetime.fromtimestamp(PAST + 120, UTC):%Y-%m-%d_%H%M}.csv", 1200)
    assert imported(site, named)["start"] == PAST + 120
    assert imported(site, relative("a.csv", 0), relative("b.csv", 600), start=PAST)["new"] == 1200
    assert (counted(site), site.figure("gaps")) == (unbroken(SIGNAL[:1800]), 0)


def test_start_and_the_reply_are_in_the_monitors_timezone(site):
    site.configure(monitor='timezone = "Asia/Tokyo"')
    (path := site.folder / "a.csv").write_text("g\n1\n50\n2\n")
    reply = site.cli("import", path, "--start", "2024-03-01T12:00", "--rate", 1).stdout
    assert "2024-03-01T12:00:00+09:00 to 2024-03-01T12:00:02+09:00" in reply


def test_a_command_on_a_stopped_monitor_keeps_what_the_status_says_of_its_sources(site):
    site.replay(SIGNAL[:100])
    before = site.saved()["sources"]["daq"]
    imported(site, write(site, "a.csv", 500, 600))
    assert before["dated_by"] == "arrival"
    assert site.saved()["sources"] == {"daq": before | {"connected": False}}


def test_columns_are_found_by_name_or_position_and_brought_to_the_channels_unit(site):
    others = f'[channels.h]\nsource = "daq"\nsignal = 1\n{IN_MPA}'
    site.configure(channel=f'{IN_MPA}\nsignal = "strain/east"', rest=others)
    both = [f"{value / 1000},{2 * value}" for value in SIGNAL]
    path = write(site, "a.csv", 0, 100, values=both, header="time,west (GPa),east (MPa)")
    assert imported(site, path, channel="h")["columns"] == ["west"]
    assert (counted(site, "h"), counted(site)) == (unbroken(SIGNAL[:100]), unbroken(2 * SIGNAL[:100]))
    with pytest.raises(RecordingError, match="is in um/m, but channel 'g' reads MPa"):
        imported(site, write(site, "b.csv", 100, 200, values=both, header="time,west,east (um/m)"))
    with pytest.raises(RecordingError, match="no column is the signal 'strain/east'"):
        imported(site, write(site, "c.csv", 100, 200, values=both, header="time,a,b"))


async def live_by_arrival(site, *parts):
    """Each part is a range of the signal, and how late it all arrives."""
    life = Life(site.folder, HandClock(date=PAST)).boot(text=site.config.read_text())
    life.connect()
    for (first, stop), arrives in parts:
        for at in range(first, stop, 10):
            life.clock.advance(max(PAST + (at + 9) / 10, arrives) - life.clock.date)
            await life.commit()
            life.deliver(block_of(SIGNAL[at : at + 10]))
    await life.commit(last=True)
    life.close()


async def test_a_file_fills_the_gap_and_the_time_before_of_a_source_without_dates(site):
    await live_by_arrival(site, ((500, 1000), 0), ((2000, 2500), 0))
    done = json.loads(site.cli("import", write(site, "all.csv", 0, 3000), "--json").stdout)["channels"]["g"]
    assert (done["new"], done["already_there"]) == (2000, 1000)
    assert counted(site) == unbroken(SIGNAL)


async def test_a_brokers_backlog_without_dates_is_not_taken_for_a_gap(site):
    await live_by_arrival(site, ((0, 500), 0), ((500, 2500), PAST + 200))
    done = json.loads(site.cli("import", write(site, "all.csv", 0, 2500), "--json").stdout)["channels"]["g"]
    assert done["new"] == 0


def test_an_import_that_something_has_overtaken_is_refused(site, monkeypatch):
    imported(site, write(site, "0.csv", 0, 100))
    path, submit = write(site, "1.csv", 100, 200), client.submit

    def after_another(*arguments, **options):
        site.cli("import", path)
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", after_another)
    with pytest.raises(UsageError, match="nothing was imported"):
        imported(site, path)
    assert counted(site) == unbroken(SIGNAL[:200])


@pytest.mark.parametrize(("sent", "filed"), [((0, 100), (100, 200)), ((100, 200), (0, 100))])
def test_an_import_keeps_its_order_with_the_first_samples_that_come_meanwhile(site, monkeypatch, sent, filed):
    path, submit = write(site, "0.csv", *filed), client.submit

    async def send():
        life = Life(site.folder, HandClock(date=TODAY)).boot(text=site.config.read_text())
        life.connect()
        life.deliver(block_of(SIGNAL[slice(*sent)], 10, time=PAST + sent[0] / 10))
        await life.commit(last=True)
        life.close()

    def after_samples(*arguments, **options):
        monkeypatch.undo()
        asyncio.run(send())
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", after_samples)
    if sent < filed:
        with pytest.raises(UsageError, match="meanwhile had earlier samples"):
            imported(site, path)
    assert imported(site, path)["new"] == 100
    assert counted(site) == unbroken(SIGNAL[:200])


@pytest.mark.parametrize("again", [(90, 130), (100, 120)])
def test_a_short_import_is_not_counted_again_when_the_sender_brings_it_after_all(site, again):
    """It has no checksums, as a hole that was too short to see has none."""

    async def send(*parts):
        life = Life(site.folder, HandClock(date=TODAY)).boot(text=site.config.read_text())
        life.connect()
        for first, stop in parts:
            life.deliver(block_of(SIGNAL[first:stop], 10, time=PAST + first / 10))
        next(iter(life.engine.intakes.values())).sequencer.stream_of(0).spacing.widest = 8.0  # as for uneven times
        await life.commit(last=True)
        life.close()

    asyncio.run(send((0, 100), (120, 200)))
    imported(site, write(site, "0.csv", 100, 120))
    asyncio.run(send(again))
    assert counted(site) == unbroken(SIGNAL[:200])


def test_a_monitor_that_is_asked_twice_takes_an_import_once(site, monkeypatch):
    submit = client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: submit(*a, **k) + submit(*a, **k))
    imported(site, write(site, "0.csv", 0, 100))
    assert counted(site) == unbroken(SIGNAL[:100])


@pytest.mark.parametrize("delay", [0.0, 0.02, 0.08])
def test_a_kill_leaves_all_of_an_import_or_none(site, delay):
    imported(site, write(site, "0.csv", 0, 1000))
    path = write(site, "1.csv", 1000, 3000)
    with subprocess.Popen(site.command_line("import", path), stdout=subprocess.DEVNULL) as process:
        until(lambda: list(site.store.parent.glob("import-*/monitor.db")) or process.poll() is not None, 30)
        time.sleep(delay)
        process.kill()
    assert imported(site, path)["new"] in (0, 2000)
    site.cli("ack")
    assert counted(site) == unbroken(SIGNAL)


def test_half_a_year_of_files_and_then_a_live_sender_with_a_shuffled_backlog_are_one_history(site, mosquitto):
    step, daily, days = 7200, 12, 182
    values = np.round(np.random.default_rng(1).normal(0, 30, (days + 3) * daily), 2)
    since = time.time() // step * step - (len(values) - 1) * step
    site.configure(MQTT.format(mosquitto.url))
    site.start()
    weeks = [
        write(site, f"{at}.csv", at, at + 7 * daily, since, 1 / step, values)
        for at in range(0, days * daily, 7 * daily)
    ]
    site.cli("import", *weeks)
    backlog = np.random.default_rng(2).permutation(range((days - 1) * daily, len(values) - 2, 2)).tolist()
    messages = [
        {"time": since + at * step, "rate": 1 / step, "signals": {"g": values[at : at + 2].tolist()}}
        for at in [len(values) - 2, *backlog]
    ]
    publish.multiple([("strain", json.dumps(each), 1) for each in messages], "127.0.0.1", mosquitto.port)
    until(lambda: site.figure("samples") == len(values) and site.figure("forecast_seconds"), 30)
    site.stop(signal.SIGTERM)
    assert (counted(site), site.figure("gaps"), site.figure("repeated")) == (unbroken(values), 0, daily)
    assert query(site.store.parent, 'SELECT min(start), max("end") FROM periods')[0][0] == since
    life = site.figure("forecast_seconds")
    assert life == pytest.approx(len(values) * step / site.figure("damage"), rel=0.1)
