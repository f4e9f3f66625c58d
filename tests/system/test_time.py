"""Samples that come late, twice or in bursts, through a real broker and daemon to InfluxDB and the MQTT output."""

import contextlib
import json
import shutil
import signal
import struct
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from paho.mqtt import client, subscribe

from monitor import DamageCounter, words
from monitor.cli import forecast, report, service
from monitor.words import date
from tests.conftest import running
from tests.monitor.report.reading import read, text
from tests.servers import InfluxDB, Mosquitto
from tests.sites import Site
from tests.support import until

DAY, RATE, MPA = 86400, 10, 0.21
SINE = (100 + 150 * np.sin(np.pi * np.arange(2000) / RATE)).round(6)  # µm/m
STEEL = 'signal = "g"\nunit = "um/m"\nmodulus = 210000\ncurve = "en1993:71"'
NOW = int(time.time())
PAST, LONG_AGO = NOW - 7000, NOW - 3 * DAY
DAYS = np.tile([0.0, 300], 3 * DAY // 1200)  # a sample every 10 minutes
DAYS[PEAK := 101] = 600


def native(first, count=20, start=PAST, **fields):
    message = {"time": start + first / RATE, "rate": RATE, "signals": {"g": SINE[first : first + count].tolist()}}
    return json.dumps({key: value for key, value in (message | fields).items() if value is not None})


def senml(times, values):
    return json.dumps([{"n": "g", "t": at, "v": value} for at, value in zip(times, values, strict=True)])


def three_days():
    for first in range(0, len(DAYS), 12):
        signals = {"g": DAYS[first : first + 12].tolist()}
        yield json.dumps({"time": LONG_AGO + 600 * first, "rate": 1 / 600, "signals": signals})


SENDERS = {
    "live-first": [native(20 * n, time=None, boot=1, seq=n) for n in (*range(10), 90, *range(10, 90), *range(91, 100))],
    "alternating": [native(first + half) for first in range(0, 1000, 20) for half in (0, 1000)],
    "twice": [native(first) for first in range(0, 2000, 20) for _ in range(2)],
    "milliseconds": [json.dumps({"timestamp": PAST * 1000 + 100 * n, "g": value}) for n, value in enumerate(SINE)],
    "hole": [native(first, start=PAST + 4800 * (first >= 1000)) for first in range(0, 2000, 20)],
    "senml-hole": [senml((PAST + n / RATE + 4800 * (n >= 1000) for n in range(2000)), SINE)],
    "bursts": [native(200 * burst, 200, time=PAST + 600 * burst) for burst in range(10)],
    "three-days": list(three_days()),
}


def configure(site, broker, formats, rest=""):
    """A source, a topic and a channel of each name."""
    tables = [
        f'[sources.{name}]\ntype = "mqtt"\nurl = "{broker.url}"\ntopic = "{name}"\n{keys}\n'
        f'[channels.{name}]\nsource = "{name}"\n{STEEL}\n'
        for name, keys in formats.items()
    ]
    monitor = '[monitor]\nname = "site"\ncommit_interval = 0.1\nreport_interval = 0.2\n'
    site.config.write_text(monitor + "".join(tables) + rest)


def start(site, sources):
    site.start()
    until(lambda: site.log().count("subscribed") >= sources, 30)


def send(broker, messages):
    """Without waiting for the broker after each."""
    link = client.Client(client.CallbackAPIVersion.VERSION2)
    link.connect("127.0.0.1", broker.port)
    receipts = [link.publish(topic, payload, qos=1) for topic, own in messages.items() for payload in own]
    while not receipts[-1].is_published():
        assert not link.loop(1)
    link.disconnect()


def has_counted(site, samples):
    channels = site.saved().get("channels", {})
    return channels and all(channels[name]["samples"] >= count for name, count in samples.items())


def assert_unbroken(figures, strain):
    whole = DamageCounter("en1993:71")
    whole.feed(strain * MPA)
    expected = whole.figures()._asdict()
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=0)
    assert figures["unplaced"] == 0


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    """A monitor that has counted all the senders, and has stopped. It has its `broker` and its `influxdb`."""
    with (
        running(Mosquitto, tmp_path_factory) as broker,
        running(InfluxDB, tmp_path_factory) as influxdb,
        contextlib.closing(Site(tmp_path_factory.mktemp("site"))) as site,
    ):
        rest = (
            '[alarms.peak]\nmetric = "stress"\nabove = 100\n'
            f'[outputs.influxdb]\nurl = "{influxdb.url}"\ndatabase = "{influxdb.database}"\n'
            f'[outputs.mqtt]\nurl = "{broker.url}"\ntopic = "out"\n'
        )
        configure(site, broker, {name: 'format = "senml"' * name.startswith("senml") for name in SENDERS}, rest)
        start(site, len(SENDERS))
        send(broker, SENDERS)
        until(lambda: has_counted(site, dict.fromkeys(SENDERS, len(SINE)) | {"three-days": len(DAYS)}), 60)
        until(lambda: site.figure("repeated", "twice") == len(SINE))
        site.stop()
        site.broker, site.influxdb = broker, influxdb
        yield site


@pytest.mark.parametrize("name", ["live-first", "alternating", "twice", "milliseconds"])
def test_the_order_and_the_pace_of_arrival_change_nothing(counted, name):
    figures = counted.saved()["channels"][name]
    assert_unbroken(figures, SINE)
    assert figures["damage"] == pytest.approx(3.46e-5, rel=0.002)
    assert figures["life_seconds"] == pytest.approx(67 * DAY, rel=0.01)
    assert (figures["gaps"], figures["health"]) == (0, "ok")
    assert figures["dated_by"] == ("arrival" if name == "live-first" else "sender")
    assert figures["late"] == {"live-first": 1600, "alternating": 980}.get(name, 0)


@pytest.mark.parametrize(
    ("name", "gaps", "coverage"), [("hole", 1, 0.04), ("senml-hole", 1, 0.04), ("bursts", 9, 0.037)]
)
def test_a_hole_in_the_times_is_a_gap(counted, name, gaps, coverage):
    figures = counted.saved()["channels"][name]
    assert_unbroken(figures, SINE)
    assert (figures["gaps"], figures["coverage"]) == (gaps, pytest.approx(coverage, abs=0.0005))
    assert figures["life_seconds"] == pytest.approx(67 * DAY, rel=0.01)


def test_three_days_that_are_sent_in_seconds_have_their_own_dates(counted, capsys, tmp_path):
    figures, peak = counted.saved()["channels"]["three-days"], LONG_AGO + 600 * PEAK
    assert_unbroken(figures, DAYS)
    points = counted.influxdb.query("SELECT * FROM fatigue_alarm WHERE alarm = 'peak'")
    assert [(point["time"] // 10**9, point["active"]) for point in points] == [(peak, True), (peak + 600, False)]

    service.events(counted.config, as_json=True)
    events = json.loads(capsys.readouterr().out)
    assert [event["time"] for event in events] == sorted(event["time"] for event in events)
    assert [event["time"] for event in events if event["kind"] == "alarm"] == pytest.approx(
        [peak, peak + 600], abs=0.01
    )

    forecast.forecast(counted.config, as_json=True)
    for found in figures, json.loads(capsys.readouterr().out)["channels"]["three-days"]:
        assert found["forecast_seconds"] == pytest.approx(3 * DAY / figures["damage"], rel=0.05)

    report.report(counted.config, counted.folder / "report.html", ["three-days"])
    since = date(LONG_AGO).replace("T", " ").replace("Z", " UTC")
    assert f"3 days, from {since}" in text(read(counted.folder / "report.html"))

    copy = Site(shutil.copytree(counted.folder, tmp_path / "copy"))
    service.void(copy.config, "a test", ["three-days"], date(peak - 3600), date(peak + 3600))
    assert copy.figure("damage", "three-days") < 0.96 * figures["damage"]


def test_the_status_and_the_outputs_say_how_samples_are_dated(counted):
    lines = counted.cli("status").stdout
    assert "source live-first: samples are dated by arrival\n" in lines
    lag = counted.saved()["sources"]["twice"]["lag_seconds"]
    assert 6800 <= lag <= time.time() - PAST
    assert f"source twice: samples are dated by the sender, lag {words.duration(lag)}" in lines
    assert "live-first: 1,600 late samples counted" in lines
    assert "twice: 2,000 repeated samples left out" in lines

    last = "SELECT * FROM {} WHERE {} = 'alternating' ORDER BY time DESC LIMIT 1".format
    (channel,) = counted.influxdb.query(last("fatigue", "channel"))
    (source,) = counted.influxdb.query(last("fatigue_source", "source"))
    status = json.loads(subscribe.simple("out/status", hostname="127.0.0.1", port=counted.broker.port).payload)
    for figures, health in (channel, source), (status["channels"]["alternating"], status["sources"]["alternating"]):
        assert (figures["dated_by"], figures["late"]) == ("sender", 980)
        assert figures["sample_time"] == pytest.approx(PAST + 199.9, abs=0.01)
        assert health["dated_by"] == "sender"
        assert 6800 <= health["lag_seconds"] <= time.time() - PAST
    assert not any(output["dropped"] or output["error"] for output in status["outputs"].values())


def written(at, layout):
    return datetime.fromtimestamp(at, UTC).strftime(layout)


def csijson(_, rows):
    head = {"environment": {"station_name": "s", "table_name": "t"}, "fields": [{"name": "g"}]}
    data = [{"time": written(at, "%Y-%m-%dT%H:%M:%S.%f"), "vals": [value]} for at, value in rows]
    return [json.dumps({"head": head, "data": data})]


def telegraf(_, rows):
    metrics = [{"name": "daq", "tags": {}, "fields": {"g": value}, "timestamp": round(at * 1e3)} for at, value in rows]
    return [json.dumps({"metrics": metrics})]


# The source's keys, and the messages for a batch's number and its rows of time and value.
FORMATS = {
    "native": ("", lambda _, rows: [json.dumps({"time": rows[0][0], "rate": RATE, "signals": {"g": values(rows)}})]),
    "numbered": ("", lambda n, rows: [json.dumps({"boot": 1, "seq": n, "rate": RATE, "signals": {"g": values(rows)}})]),
    "binary": (
        f'rate = {RATE}\nformat = {{ type = "binary", sample = "float64", signals = ["g"], header = true }}',
        lambda n, rows: [struct.pack(f"<2I{len(rows)}d", 1, n, *values(rows))],
    ),
    "any-json": ("", lambda _, rows: [json.dumps({"ts": round(at * 1e3), "g": value}) for at, value in rows]),
    "telegraf": ("", telegraf),
    "influx": ('format = "influx"', lambda _, rows: ["\n".join(f"daq g={v} {round(t * 1e3)}000000" for t, v in rows)]),
    "senml": ('format = "senml"', lambda _, rows: [senml(*zip(*rows, strict=True))]),
    "csijson": ('format = "csijson"', csijson),
    "lines": (
        'format = { type = "lines", columns = ["date", "g"] }',
        lambda _, rows: ["".join(f"{written(at, '%Y-%m-%d %H:%M:%S.%f')},{value}\n" for at, value in rows)],
    ),
}


def values(rows):
    return [value for _, value in rows]


def test_late_data_fills_its_hole_through_a_kill_in_every_format(site, mosquitto):
    strain = np.random.default_rng(0).normal(0, 300, 200).round(2)
    rows = [(PAST + n / RATE, value) for n, value in enumerate(strain.tolist())]

    def send_batches(*numbers):
        messages = {
            name: [message for n in numbers for message in encode(n, rows[20 * n : 20 * n + 20])]
            for name, (_, encode) in FORMATS.items()
        }
        send(mosquitto, messages)

    configure(site, mosquitto, {name: keys for name, (keys, _) in FORMATS.items()})
    start(site, len(FORMATS))
    send_batches(0, 1, 2, 9)
    until(lambda: has_counted(site, dict.fromkeys(FORMATS, 80)), 30)
    saved = site.saved()["time"]
    send_batches(5, 3)
    until(lambda: site.saved()["time"] > saved)  # some are now set aside, and others not yet read
    site.stop(signal.SIGKILL)
    send_batches(7, 6)
    start(site, len(FORMATS))
    send_batches(5, 8, 1, 4)
    until(lambda: has_counted(site, dict.fromkeys(FORMATS, 200)), 30)
    site.stop()
    channels = site.saved()["channels"]
    assert {name: (each["late"], each["gaps"]) for name, each in channels.items()} == dict.fromkeys(FORMATS, (120, 0))
    for figures in channels.values():
        assert_unbroken(figures, strain)
