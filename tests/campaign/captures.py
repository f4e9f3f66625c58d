"""Glitches in the sender's signal, the verdicts on them between and during lives, and what captures must hold."""

import contextlib
import math
from collections import Counter
from itertools import pairwise

import numpy as np

from monitor.daemon import client
from monitor.daemon.commands import Confirm, VoidCaptures
from monitor.errors import MonitorError, UsageError
from monitor.settings.load import load
from monitor.storage.captures import Captures
from monitor.storage.database import open_database

CHANNEL = "glitchy"
SIZES = {"step": 1000, "void": 2000, "confirmed": 3000, "undecided": 4000}  # MPa; a size says what is to become of it
MESSAGES = {7 + 20 * number**2: number for number in range(16)}  # too few to share ids, or to pass for a load
FIGURES = "samples", "cycles", "damage", "damage_astm", "damage_closed", "damage_suspect"


def with_glitches(values, message):
    """The steps are all upwards, so that none is taken for the end of another."""
    size = {each: [*SIZES.values()][number % len(SIZES)] + 20 * number for each, number in MESSAGES.items()}
    signal = np.array(values)
    for each in (each for each in MESSAGES if each <= message):
        if MESSAGES[each] % len(SIZES) == 0:
            signal[10 * (each == message) :] += size[each]
        elif each == message:
            signal[10] -= size[each]
    return signal.round(3).tolist()


def _wanted(stress_range):
    fate = min(SIZES, key=lambda fate: abs(SIZES[fate] + 250 - stress_range))
    return "void" if fate == "step" else fate


def _read(subject, what):
    with open_database(subject.state) as database, database.snapshot():
        return what(Captures(database))


def _suspects(subject):
    """A channel that lacks samples may step across a gap, as it does not in the unbroken run. Where they come late,
    that step must have been withdrawn."""
    return [
        each
        for each in _read(subject, Captures.suspects)
        if each.channel not in ("serial", "number", "lossy")
        and not (each.channel in ("timed", "folder", "resent") and (each.suspect, each.state) == ("step", "withdrawn"))
    ]


def decide(config, most=None):
    """Give the verdicts that are due, through the monitor if it runs."""
    settings = load(config)
    with open_database(settings.monitor.state_dir) as database:
        due = [each for each in database.suspects.of(CHANNEL) if each.state != _wanted(each.stress_range)]
    for suspect in due[:most]:
        command = VoidCaptures if _wanted(suspect.stress_range) == "void" else Confirm
        client.submit(settings, command([suspect.id], reason="the campaign"))


def try_to_decide(config):
    with contextlib.suppress(UsageError, MonitorError):  # there may be no store yet, or the monitor is killed
        decide(config, 1)


def decided(subject):
    return subject.rows("SELECT count(*) FROM suspects WHERE reason IS NOT NULL")[0][0]


def verdicts(subject, unbroken):
    """After `decide` on both. A void step moves the later samples, so a damage may differ in its last digits."""
    found, wanted = (each.status()["channels"][CHANNEL] for each in (subject, unbroken))
    for key in FIGURES:
        if not math.isclose(found[key], wanted[key], rel_tol=1e-9):
            yield f"{CHANNEL}: {key} is {found[key]!r}, and {wanted[key]!r} in the unbroken run"
    found, wanted = (
        sorted((round(each.stress_range, 3), each.suspect, each.state) for each in _suspects(run))
        for run in (subject, unbroken)
    )
    if found != wanted:
        yield f"the suspects are {found}, and {wanted} in the unbroken run"
    if not any(state == "void" for *_, state in wanted):
        yield "no suspect was voided, so that was not tested"
    logged = subject.rows("SELECT text FROM events WHERE kind IN ('void', 'confirm')")
    if len(logged) != decided(subject):
        yield f"{decided(subject)} suspects are decided, but the event log has {len(logged)} decisions"


def captures(subject, points):
    """`points` are the alarms in InfluxDB."""
    entries = _read(subject, Captures.entries)
    known = {name: each for each in entries for name in (each.id, each.alias)}
    for point in (point for point in points if point["change"] == "raised" and point["metric"] != "monitor"):
        what, entry = f"{point['alarm']} on {point['channel']}", known.get(point.get("capture") or "")
        if not entry:
            if point.get("capture") or point["metric"] != "health":  # a channel may be silent from the start
                yield f"{what} links to the capture {point.get('capture')}, which is not there"
        elif entry.channel != point["channel"] or not (point["alarm"] in entry.alarms or entry.suspect):
            yield f"{what} links to {entry}"
    announced = {
        (point["alarm"], known[point["capture"]].id) for point in points if known.get(point.get("capture") or "")
    }
    for entry in entries:
        if not entry.has_waveform:
            yield f"{entry.id} has no waveform"
        if extra := [alarm for alarm in entry.alarms if (alarm, entry.id) not in announced]:
            yield f"{entry.id} is the capture of {extra}, which was never announced"
        if entry.rank and not entry.suspect and entry.channel == CHANNEL and entry.stress_range > 500:
            yield f"{entry.id} is a glitch among the worst events"
    waveforms = _read(
        subject, lambda found: [(each, *found.waveforms(each.id)[:1]) for each in entries if each.has_waveform]
    )
    extremes = Counter(
        (entry.channel, entry.suspect, entry.stress_range, own.stress.max(), own.stress.min(), len(own.stress))
        for entry, own in waveforms
        if entry.channel not in ("serial", "number")  # whose load repeats itself
    )
    yield from (f"{count} captures are of the same event: {event}" for event, count in extremes.items() if count > 1)
    for entry, own in waveforms:
        if any(later < earlier for earlier, later in pairwise(own.times.tolist())):
            yield f"the waveform of {entry.id} goes back in time"


def figures(subject):
    entries = _read(subject, Captures.entries)
    return {
        "captures": Counter({"listed": len(entries), "of alarms": sum(bool(each.alarms) for each in entries)}),
        "suspects": Counter(each.state for each in entries if each.suspect),
    }
