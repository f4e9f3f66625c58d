"""A suspect's capture has its id and its samples as measured, and a glitch is no worst event."""

import numpy as np
import pytest

from tests.internals import block_of, keys
from tests.monitor.engine.test_captures import PAST, PEAK, RATE, beside, ranges, read, send, start, traffic

TRUCKS = [60, 100, 80]


def glitched(*places, size=900):
    signal = traffic(TRUCKS)
    signal[list(places)] += size
    return signal


def active(life):
    return {alarm["name"]: alarm["capture"] for alarm in life.status()["alarms"]}


def suspects(life):
    return read(life, "suspects", "g")


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("size", [10, 3000])
async def test_an_alarm_and_a_suspect_are_one_capture(life, size, restart):
    signal, text = glitched(1100), beside("h")
    send(start(life, text=text), signal, size, stop=1110, h=traffic(TRUCKS))
    await life.commit()
    announced = active(life)["peak"]
    send(start(life, text=text) if restart else life, signal, size, first=1110, h=traffic(TRUCKS))
    await life.commit()
    (entry,) = suspects(life)
    assert (entry.id, entry.suspect, entry.state, entry.alarms) == (announced, "spike", "undecided", ["peak"])
    assert active(life) == {"peak": announced, "suspect": announced}
    assert (entry.time, entry.damage) == (pytest.approx(PAST + 22, abs=1e-3), pytest.approx(900**3 / 1e12, rel=0.01))
    own, neighbour = read(life, "waveforms", entry.id)
    assert own.stress.tolist() == signal[((own.times - PAST) * RATE).round().astype(int)].tolist()
    assert own.times[0] < entry.time - 5 and own.times[-1] > entry.time + 5 and neighbour.stress.max() < 100
    assert ranges(life) == pytest.approx([100, 80, 60], rel=0.04) and len(read(life, "entries", "g")) == 4


async def test_two_restarts_before_a_verdict_leave_one_capture(life):
    signal = glitched(1100, size=-2000)
    for first, stop in (0, 1125), (1125, 1130), (1130, 1300):
        send(start(life), signal, 20, None, first, stop)
        await life.commit()
    assert [each.suspect for each in read(life, "entries", "g") if each.stress_range > 500] == ["spike"]


@pytest.mark.parametrize("seed", [12, 16, 49, 54, 57])
async def test_stops_and_kills_before_a_verdict_rank_no_glitch(life, seed):
    rng, signal, at = np.random.default_rng(seed), glitched(1100, size=-2000), 1060
    send(start(life), signal, 20, None, 0, at)
    while at < 1300:
        if size := int(rng.choice([0, 5, 20, 20])):
            send(life, signal, size, None, at, at := at + size)
        if rng.random() < 0.7:
            await life.commit(last=rng.random() < 0.2)
            if rng.random() < 0.5:
                start(life)
    await life.commit(last=True)
    assert [each.suspect for each in read(life, "entries", "g") if each.stress_range > 500] == ["spike"]


@pytest.mark.parametrize("step", [False, True])
async def test_an_excluded_glitch_is_shown_as_it_was_measured(life, step):
    signal = glitched(*range(1100, 3000 if step else 1101))
    send(start(life, keys(more='suspect = "exclude"')), signal, 10)
    await life.commit()
    (entry,) = suspects(life)
    (own,) = read(life, "waveforms", entry.id)
    assert own.stress == pytest.approx(signal[((own.times - PAST) * RATE).round().astype(int)], abs=1e-3)
    assert entry.state == "void" and own.stress.max() > 899 and ranges(life) == pytest.approx([100, 80, 60], rel=0.04)


async def test_the_truck_under_a_glitch_is_listed_once_that_is_void(life):
    send(start(life), glitched(1490), 10)
    await life.commit()
    (entry,) = suspects(life)
    assert ranges(life) == pytest.approx([80, 60], rel=0.04)
    await life.ask("void", captures=[entry.id], reason="a welder")
    assert ranges(life) == pytest.approx([100, 80, 60], rel=0.04)
    assert [(each.state, each.reason, each.rank) for each in suspects(life)] == [("void", "a welder", None)]
    await life.ask("confirm", captures=[entry.id])
    assert [each.id == entry.id for each in read(life, "worst", "g")] == [True, False, False]


async def test_the_alarm_follows_the_largest_undecided_suspect(life):
    signal = glitched(100, 1100)
    signal[100] += 300
    send(start(life), signal)
    await life.commit()
    larger, smaller = suspects(life)
    assert active(start(life)) == {"suspect": larger.id}
    await life.ask("void", captures=[larger.id])
    assert active(life) == {"suspect": smaller.id}


async def test_frequent_glitches_keep_one_waveform_and_are_no_worst_events(life):
    signal = traffic([60] * 30)
    signal[100::337] += np.random.default_rng(0).uniform(500, 3000, len(signal[100::337]))
    send(start(life), signal)
    await life.commit()
    last = suspects(life)[-1]
    assert last.events > 10 and all(each.has_waveform for each in suspects(life))
    assert read(life, "waveforms", last.id)[0].times[-1] < last.time + 30
    await life.ask("void", captures=["all"])
    assert ranges(life) == pytest.approx([60] * 10, rel=0.04)


async def test_glitches_that_share_an_id_show_the_damage_of_the_largest(life):
    signal = traffic([60] * 30)
    signal[100::337] += 500
    signal[100::337][-2] += 1000
    send(start(life), signal)
    await life.commit()
    last = suspects(life)[-1]
    assert last.events > 10
    assert (last.stress_range, last.damage) == pytest.approx((1500, 1500**3 / 1e12), rel=0.03)


async def test_undecided_suspects_keep_their_waveforms_longest_and_are_listed_without(life):
    signal = traffic([160] * 20)
    signal[[100, 1100, 2100]] += 2000, 1500, 1100
    send(start(life, text=beside(monitor="capture_megabytes = 0.01")), signal)
    await life.commit()
    assert {each.id for each in read(life) if each.has_waveform} == {each.id for each in suspects(life)}
    await life.ask("confirm", captures=[first := suspects(life)[0].id])
    life.stored("DELETE FROM waveforms")
    assert (read(life, "find", first).state, read(life, "waveforms", first)) == ("confirmed", [])


@pytest.mark.parametrize("suspect", ["count", "exclude"])
async def test_a_rosettes_planes_share_one_capture(life, suspect):
    rosette = 'signals = ["a", "b", "c"]\nrosette = 45\npoisson = 0.3\nunit = "microstrain"\nmodulus = 210000\n'
    start(life, f'{rosette}curve = "en1993:71"\nsuspect = "{suspect}"', PEAK)
    signal, other = glitched(1100, size=9000), 9 * traffic(TRUCKS, seed=1)
    for at in range(0, 3000, 20):
        part = slice(at, at + 20)
        life.deliver(block_of({"a": other[part], "b": signal[part], "c": other[part]}, RATE, time=PAST + at / RATE))
    await life.commit()
    (entry,) = suspects(life)
    assert np.ptp(read(life, "waveforms", entry.id)[0].stress) > 1000 and len(read(life)) == 4


async def test_a_late_glitch_is_captured_and_alarmed(life):
    start(life)
    for first in 0, 2000, 1000:
        send(life, glitched(1100), first=first, stop=first + 1000)
    await life.settle()
    (entry,) = suspects(life)
    assert active(life) == {"suspect": entry.id} and read(life, "waveforms", entry.id)[0].stress.max() > 899


async def test_confirming_an_event_that_is_no_suspect_records_the_decision(life):
    send(start(life), traffic([100]))
    await life.commit()
    (entry,), damage = read(life), life["damage"]
    assert "no figure would change" in await life.ask("confirm", captures=[entry.id], dry_run=True)
    assert "confirmed as load" in await life.ask("confirm", captures=[entry.id], reason="a heavy transport")
    assert read(life) == [entry._replace(state="confirmed", reason="a heavy transport")] and life["damage"] == damage
    assert "confirmed already" in await life.ask("confirm", captures=[entry.id])
    assert "there is no capture 'x'" in await life.ask("confirm", captures=["x"])


@pytest.mark.parametrize("seed", [0, 2, 3, 23, 103])
async def test_any_blocks_gaps_and_kills_leave_every_link_whole(life, seed):
    rng, signal = np.random.default_rng(seed), traffic([60, 170, 80, 100, 160, 70], seed=seed)
    places = rng.choice(np.arange(200, len(signal) - 200, 40), 6, replace=False)
    signal[places] += rng.uniform(1500, 4000, 6) * rng.choice([-1, 1], 6)
    signal[rng.integers(len(signal), size=5) // 40 * 40 + 20] = np.nan
    settings = keys(more=f'suspect = "{rng.choice(["count", "exclude"])}"\n' + "despike = 1e6" * (seed % 3 == 0)), PEAK
    since, at = PAST if seed % 2 else None, 0
    start(life, *settings)
    while at < len(signal):
        size = int(rng.choice([3, 40, 300, 1500]))
        send(life, signal, size, since, at, min(at + size, len(signal)))
        at += size + 7 * (rng.random() < 0.1)
        if rng.random() < 0.5:
            await life.commit(last=rng.random() < 0.2)
            if rng.random() < 0.4:
                start(life, *settings)
    await life.commit()
    await life.ask("void", captures=["all"])
    for (link,) in life.stored("SELECT capture FROM events WHERE kind = 'alarm'"):
        assert read(life, "find", link).has_waveform
    assert len(suspects(life)) >= 4 and all(each.state == "void" for each in suspects(life))
    assert not [each for each in read(life, "worst", "g") if each.suspect or each.stress_range > 180]
    for entry in read(life):
        assert all(np.diff(each.times).min(initial=1) > 0 for each in read(life, "waveforms", entry.id))
