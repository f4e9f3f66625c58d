"""The tests that any broker must pass, and what is peculiar to RabbitMQ. scripts/test-rabbitmq runs them."""

import asyncio
import contextlib
import inspect
import signal

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from drivers.sources.mqtt import flow
from monitor.outputs import MqttOutputOptions
from monitor.probe.listening import listen
from tests.conftest import running
from tests.drivers import test_mqtt as source_tests
from tests.drivers.listener import Listener
from tests.drivers.test_mqtt import both_protocols, options, publish
from tests.monitor.outputs import test_mqtt as output_tests
from tests.monitor.outputs.conftest import subscribe  # noqa: F401 (a fixture)
from tests.monitor.outputs.rig import Subscriber, alarm, deliver
from tests.servers import RabbitMQ
from tests.sites import MQTT, send_blocks
from tests.support import eventually, until

pytestmark = pytest.mark.timeout(300)  # the first test waits for the server
globals().update(
    (name, test)
    for module in (source_tests, output_tests)
    for name, test in vars(module).items()
    if name.startswith("test_") and "broker" in inspect.signature(test).parameters
)


@pytest.fixture(scope="module")
def rabbitmq(tmp_path_factory):
    with running(RabbitMQ, tmp_path_factory) as server:
        yield server


@pytest.fixture
def broker(rabbitmq):
    """Without the session that the last test's source left."""
    client = Client(CallbackAPIVersion.VERSION2, options(rabbitmq).open("daq", "bridge", {})._identifier)
    client.connect("127.0.0.1", rabbitmq.port)
    until(lambda: client.loop(0.1) or client.is_connected())
    client.disconnect()
    return rabbitmq


def test_the_daemon_keeps_up_on_a_long_commit_interval_and_a_kill_loses_nothing(broker, site):
    site.configure(MQTT.format(broker.url), monitor="commit_interval = 600")
    site.start()
    send_blocks(broker, [[-1, 1]] * 400)
    until(lambda: site.figure("samples"), 30)
    site.stop(signal.SIGKILL)
    site.start()
    until(lambda: site.figure("samples") > 780, 30)  # the last few wait for the regular commit
    site.stop()
    assert (site.figure("samples"), site.figure("gaps")) == (800, 0)
    assert "only 24 h" in " ".join(site.cli("status").stdout.split())


@both_protocols
async def test_a_topic_with_a_dot_is_counted_under_its_own_name(broker, protocol, caplog):
    async with Listener(options(broker, protocol=protocol, format="number", topic="site.7/+")) as listener:
        await listener.connected()
        await publish(broker, 1, 2, topic="site.7/strain")
        assert await listener.received(2) == [1, 2]
    assert {block.origin for block in listener.blocks} == {"site.7/strain"}
    assert caplog.text.count("delivers 'site.7/strain' as 'site/7/strain'") == 1


async def test_redeliveries_under_new_ids_count_once_through_two_crashes(broker):
    keys = options(broker, format="number")
    async with Listener(keys) as first:
        await first.connected()
        await publish(broker, 7, 1, 2)
        await first.received(2)
        first.commit()
        await publish(broker, 1, 3)
        await first.received(3)
        position = first.commit(confirm=False)
        await publish(broker, 2, 3, 4)
        await first.received(4)
    async with Listener(keys, position) as second:
        assert await second.received(4) == [2, 3, 4]
        position = second.commit(confirm=False)
    await publish(broker, 4, 5)
    async with Listener(keys, position) as third:
        assert await third.received(5) == [4, 5]


async def test_a_slow_disk_shows_as_lag_until_the_source_has_caught_up(broker, monkeypatch):
    monkeypatch.setattr(flow, "LAG_STEP", 1.0)
    async with Listener(options(broker, format="number")) as listener:
        loop = asyncio.get_running_loop()
        listener.request_commit = lambda: loop.call_later(0.5, listener.source.checkpoint().confirm)
        await listener.connected()
        await publish(broker, *range(300))
        await eventually(lambda: listener.health.lag > 1)
        del listener.request_commit
        assert await listener.received(299) == list(range(300))
        await eventually(lambda: listener.health.lag == 0)


async def test_probe_tells_of_the_short_session(broker):
    observation = await listen(options(broker).open_temporary("daq"), [], 1)
    assert "keeps the session for only 24 h" in observation.warnings[0]


async def test_the_status_is_retained(broker):
    await deliver(MqttOutputOptions(url=broker.url, topic="kept"), alarm(), output_tests.aged(0, {"g": {}}))
    with contextlib.closing(Subscriber(broker, "late", "kept/status")) as late:  # RabbitMQ needs the exact topic
        assert (await eventually(lambda: late.json("status")))[0]["channels"] == {"g": {}}
