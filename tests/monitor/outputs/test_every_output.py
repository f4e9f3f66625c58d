"""What every output must do. A new one is found by itself, and fails here until it has an example."""

import asyncio
import inspect
import json
import socket
import ssl
import subprocess
import sys
from types import SimpleNamespace

import pytest

from drivers import retry
from monitor.outputs import OUTPUTS, InfluxOptions, MqttOutputOptions, WebhookOptions, _base, _http, mqtt
from tests.monitor.outputs.rig import alarm, deliver, draining, self_signed
from tests.support import eventually

OPTIONS = {
    "influxdb 1": lambda port: InfluxOptions(url=f"http://127.0.0.1:{port}", database="fatigue"),
    "influxdb 2": lambda port: InfluxOptions(url=f"http://127.0.0.1:{port}", org="o", bucket="b", token="t0ken"),
    "mqtt": lambda port: MqttOutputOptions(url=f"mqtt://127.0.0.1:{port}"),
    "webhook": lambda port: WebhookOptions(url=f"http://127.0.0.1:{port}"),
}


@pytest.fixture(params=OPTIONS)
def kind(request):
    return request.param


@pytest.fixture
def destination(kind, request, web_server, subscribe):
    """A real server, the options that lead to it, and the values of the alarms that it has."""
    fixtures = {"influxdb 1": "influxdb", "influxdb 2": "victoria", "mqtt": "mosquitto", "webhook": "web_server"}
    server = request.getfixturevalue(fixtures[kind])
    options = OPTIONS[kind](server.port)
    if kind == "influxdb 1":
        options = InfluxOptions(url=server.url, database=server.database)
    subscriber = kind == "mqtt" and subscribe(server)
    values = {
        "influxdb 1": lambda: [row["value"] for row in server.query("SELECT value FROM fatigue_alarm")],
        "influxdb 2": lambda: [value for series in server.export("fatigue_alarm_value") for value in series["values"]],
        "mqtt": lambda: [body["value"] for body in subscriber.json("alarm")],
        "webhook": lambda: [json.loads(body)["value"] for body in server.accepted],
    }
    return SimpleNamespace(server=server, options=options, values=values[kind])


async def call(action):
    await action() if inspect.iscoroutinefunction(action) else await asyncio.to_thread(action)


def test_every_output_has_an_example():
    """Notify joins alarms and sends no JSON, so test_notify.py asks the same of it in its own terms."""
    assert {type(example(1)) for example in OPTIONS.values()} | {OUTPUTS["notify"]} == set(OUTPUTS.values())


async def test_a_backlog_arrives_once_and_in_order(destination):
    queue = await deliver(destination.options, *map(alarm, range(120)))
    await eventually(lambda: len(destination.values()) >= 120)
    assert destination.values() == list(range(120))
    assert queue.error is None


async def test_an_outage_is_reported_and_loses_nothing(destination, caplog):
    async with draining(destination.options, alarm(1)) as queue:
        await eventually(lambda: destination.values() == [1] and not queue.messages)
        await call(destination.server.stop)
        queue.put(alarm(2), alarm(3))
        for _ in range(2):
            await queue.failure()
            queue.error = None
        await queue.failure()
        assert len(queue.messages) == 2
        await call(destination.server.start)
        await eventually(lambda: list(dict.fromkeys(destination.values())) == [1, 2, 3])
        await eventually(lambda: not queue.messages and queue.error is None)
    assert len([record for record in caplog.records if record.name == _base.__name__]) == 1


async def test_an_alarm_on_the_monitor_itself_arrives(destination):
    await deliver(destination.options, alarm(3, name="storage", channel="", metric="storage", threshold=None))
    assert await eventually(destination.values) == [3]


async def test_a_long_outage_is_logged_once_a_minute(kind, monkeypatch, caplog):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now

    def pause(_):
        clock.now += _base.LONGEST_PAUSE
        return 0

    monkeypatch.setattr(retry, "time", clock)
    monkeypatch.setattr(retry.Backoff, "pause", pause)
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        async with draining(OPTIONS[kind](refusing.getsockname()[1]), alarm()) as queue:
            await eventually(lambda: clock.now >= 300, 60)
    assert 5 <= len(caplog.records) <= clock.now / 60 + 1
    assert len(queue.messages) == 1


async def test_a_silent_server_times_out_and_does_not_delay_the_end(kind, monkeypatch, caplog):
    monkeypatch.setattr(_http, "TIMEOUT", 0.1)
    monkeypatch.setattr(mqtt, "TIMEOUT", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        options = OPTIONS[kind](silent.getsockname()[1])
        async with draining(options, alarm()) as queue:
            assert await queue.failure() in ("no answer within 0.1 s", "Operation timed out")
        assert len(queue.messages) == 1

    monkeypatch.undo()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.setblocking(False)
        async with draining(OPTIONS[kind](silent.getsockname()[1]), alarm()) as queue:
            connection, _ = await asyncio.get_running_loop().sock_accept(silent)
        connection.close()
        assert len(queue.messages) == 1
    assert {record.name for record in caplog.records} == {_base.__name__}


async def test_a_server_of_another_protocol_costs_no_data(kind, monkeypatch):
    monkeypatch.setattr(mqtt, "TIMEOUT", 0.2)

    def greet(_, writer):
        writer.write(b"220 \x1b[2Jmail is ready\r\n\r\n")
        writer.close()

    server = await asyncio.start_server(greet, "127.0.0.1", 0)
    async with server, draining(OPTIONS[kind](server.sockets[0].getsockname()[1]), alarm()) as queue:
        assert (await queue.failure()).isprintable()
    assert len(queue.messages) == 1


async def test_a_failing_store_does_not_repeat_a_message(web_server):
    async def disk_full(_):
        raise OSError("disk full")

    async with draining(WebhookOptions(url=web_server.url)) as queue:
        queue.done = disk_full
        queue.put(alarm())
        assert "disk full" in await queue.failure()
        del queue.done
        await queue.emptied()
    assert len(web_server.accepted) == 1


@pytest.mark.parametrize("kind", ["influxdb 1", "influxdb 2", "webhook"])
async def test_https_needs_a_trusted_certificate(kind, web_server, tmp_path):
    certificate, key = self_signed(tmp_path)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate, key)
    await web_server.stop()
    await web_server.start(tls)
    plain = OPTIONS[kind](web_server.port)
    table = plain.model_dump(exclude_unset=True) | {"url": f"https://127.0.0.1:{web_server.port}"}
    for mistake in ({}, {"ca_file": key}):
        async with draining(type(plain)(**table, **mistake), alarm()) as queue:
            assert ("PEM" if mistake else "ca_file") in await queue.failure()
    await deliver(type(plain)(**table, ca_file=certificate), alarm())
    assert len(web_server.accepted) == 1


def test_libraries_are_imported_only_when_an_output_runs():
    script = """
import sys
from monitor.outputs import InfluxOptions, WebhookOptions
InfluxOptions(url="http://127.0.0.1:8086", org="o", bucket="b").open("m")
WebhookOptions(url="http://127.0.0.1:8080").open("m")
print(*sys.modules)
"""
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"aiohttp", "aiomqtt", "influxdb_client"} & set(modules)
