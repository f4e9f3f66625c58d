"""What must hold after the campaign. Each check yields a sentence for each thing that does not."""

import math
from collections import defaultdict

import numpy as np

from monitor.history.assessment import counter_on
from monitor.storage.database import open_database
from monitor.storage.sample_reader import SampleReader
from tests.campaign.subject import ALARMS, DATED_CHANNELS, EXACT_CHANNELS

EXACT_FIGURES = "samples", "rejected", "gaps", "cycles", "damage", "damage_astm", "damage_closed"


def counts(status, unbroken, publisher, tape_rows):
    for channel in EXACT_CHANNELS:
        for key in EXACT_FIGURES:
            if (found := status["channels"][channel][key]) != (wanted := unbroken["channels"][channel][key]):
                yield f"{channel}: {key} is {found!r}, and {wanted!r} in the unbroken run"
    sent = {"samples": publisher.samples, "rejected": publisher.blanks, "gaps": publisher.gaps}
    for channel, figures in {"mqtt": sent, "replay": {"samples": tape_rows}}.items():
        for key, wanted in figures.items():
            if (found := status["channels"][channel][key]) != wanted:
                yield f"{channel}: {key} is {found}, but {wanted} were sent"


def dated_counts(status, unbroken, senders):
    """Late samples are summed in another order, so a damage may differ in its last digits."""
    for channel, sender in senders.items():
        found, wanted = status["channels"][channel], unbroken["channels"][channel]
        for key in (*EXACT_FIGURES, "unplaced"):
            if not math.isclose(found[key], wanted[key], rel_tol=1e-12):
                yield f"{channel}: {key} is {found[key]!r}, and {wanted[key]!r} in the unbroken run"
        if found["samples"] != len(sender.signal):
            yield f"{channel}: samples is {found['samples']}, but {len(sender.signal)} were sent"
        if not (found["late"] or found["repeated"]):
            yield f"{channel}: no sample was late or repeated, so that was not tested"


def kept(subject, channel):
    with open_database(subject.state) as database:
        return _stress(SampleReader(database, channel))


def _stress(reader):
    return np.concatenate([[], *(each.stress for each in reader.samples(reader.channel))])


def kept_samples(subject, status, signals):
    """`signals` has what was sent, of the channels for which that is known."""
    with open_database(subject.state) as database:
        for channel, figures in status["channels"].items():
            reader, counter = SampleReader(database, channel), counter_on(database.revisions(channel)[-1].counted)
            stress = _stress(reader)
            counter.feed(stress)
            for key, found in counter.figures()._asdict().items():
                if not math.isclose(found, figures[key], rel_tol=1e-12):
                    yield f"{channel}: the kept samples give {key} {found!r}, but {figures[key]!r} was counted"
            if reader.unreadable:
                yield f"{channel}: {reader.unreadable} sections of the kept samples cannot be read"
            if channel in signals and not (
                len(stress) == len(signals[channel]) and np.allclose(stress, signals[channel], 0, 1e-3)
            ):
                yield f"{channel}: the kept samples are not those that were sent"


def alarms(points, unbroken_points, logged, status):
    """`points` are those of InfluxDB, and `logged` the texts of the store's event log."""
    points = sorted(points, key=lambda point: point["time"])
    stored, logged = (sorted(texts, key=_dated_by) for texts in ([point["text"] for point in points], logged))
    if len(stored) != len(logged) or not all(map(str.startswith, stored, logged)):
        yield f"the {len(points)} alarm changes in InfluxDB are not the {len(logged)} in the event log, in order"
    found, wanted = _by_alarm(points), _by_alarm(unbroken_points)
    if not any(name in ALARMS for name, _ in wanted):
        yield "no alarm was raised, so none was tested"
    active = {(alarm["name"], alarm["channel"]) for alarm in status["alarms"] if alarm["active"]}
    for key in sorted(found.keys() | wanted.keys() | active):
        changes = found.get(key, [])
        if key[0] in ALARMS and changes != wanted.get(key, []):
            yield f"{key}: {len(changes)} changes in InfluxDB, unlike the unbroken run's {len(wanted.get(key, []))}"
        if (changes[-1:] == [True]) != (key in active):
            yield f"{key}: the last point in InfluxDB differs from the status"


def _dated_by(text):
    """An alarm has the date of its sample, so only those of one clock are in the order of the log."""
    return next((channel for channel in DATED_CHANNELS if f" on {channel} " in text), "")


def _by_alarm(points):
    changes = defaultdict(list)
    for point in sorted(points, key=lambda point: point["time"]):
        changes[point["alarm"], point.get("channel") or ""].append(point["active"])
    return dict(changes)


def last_points(influxdb, status):
    for channel, figures in status["channels"].items():
        where = f"monitor = '{status['monitor']}' AND channel = '{channel}'"
        point, *_ = influxdb.query(f"SELECT * FROM fatigue WHERE {where} ORDER BY time DESC LIMIT 1") or [{}]
        for key in EXACT_FIGURES:
            if point.get(key) != figures[key]:
                yield f"{channel}: the last {key} in InfluxDB is {point.get(key)!r}, and {figures[key]!r} in the status"
