"""What drivers/mqtt/client.py takes from the private parts of aiomqtt and paho. Run this before moving their pins."""

import asyncio
import re
import tomllib
from importlib.metadata import version
from itertools import product
from pathlib import Path

import aiomqtt
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from drivers.mqtt import client as client_module
from drivers.mqtt.broker import BrokerOptions
from drivers.mqtt.publication import read_publication
from tests.support import eventually

ROOT = Path(__file__).parents[2]


def receiver(broker, largest=1000, skip=lambda: False):
    client, received = BrokerOptions(url=broker.url, protocol="3.1.1").client("receiver", clean_session=False), []
    client.receive(lambda message, whole: received.append((message, whole)), largest, skip)
    return client, received


@pytest.mark.parametrize("library", ["aiomqtt", "paho-mqtt"])
def test_the_pinned_version_is_the_one_tested(library):
    assert (
        f"{library}=={version(library)}"
        in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )


def test_no_other_file_reaches_into_the_libraries():
    reaching = re.compile(r"(paho|client|message)\._[a-z]")
    files = [path for package in ("drivers", "monitor/outputs") for path in (ROOT / package).rglob("*.py")]
    assert [path for path in files if reaching.search(path.read_text())] == [ROOT / "drivers/mqtt/client.py"]


async def test_only_what_was_not_acknowledged_comes_again(mosquitto):
    first, received = receiver(mosquitto)
    async with first:
        await first.subscribe("a", 1)
        for payload in "123":
            await first.publish("a", payload, 1)
        await eventually(lambda: len(received) == 3)
        first.paho.ack(received[0][0].mid, 1)
    second, again = receiver(mosquitto)
    async with second:
        await eventually(lambda: len(again) >= 2)
    assert [message.payload for message, _ in again] == [b"2", b"3"]
    assert (first.session_present, second.session_present) == (False, True)


async def test_a_large_packet_is_cut_and_qos_0_can_be_skipped(mosquitto):
    client, received = receiver(mosquitto, skip=lambda: True)
    async with client:
        await client.subscribe("a", 1)
        for payload, qos in [(b"7" * 1_000_000, 1), (b"skipped", 0), (b"kept", 1)]:
            await client.publish("a", payload, qos)
        await eventually(lambda: len(received) >= 2)
    (large, large_is_whole), (small, small_is_whole) = received
    assert (large_is_whole, small_is_whole, small.payload) == (False, True, b"kept")
    assert len(large.payload) <= 1000 + client_module.READ_BYTES


async def test_a_refused_publication_is_known(start_mosquitto, tmp_path):
    (rules := tmp_path / "rules").write_text("topic write open\n")
    async with BrokerOptions(url=start_mosquitto(f"acl_file {rules}").url).client("sender") as client:
        await client.publish("open", "1", 1)
        assert client.rejection is None
        await client.publish("closed", "1", 1)  # last, as Mosquitto may hang up after it
        assert client.rejection == "Not authorized"


async def test_a_lost_connection_is_known_and_closed(mosquitto):
    async with BrokerOptions(url=mosquitto.url).client("sender") as client:
        connection = client.paho.socket()
        mosquitto.stop(kill=True)
        with pytest.raises(aiomqtt.MqttError):
            await asyncio.wait_for(asyncio.shield(client.ended), 10)
    assert connection.fileno() == -1


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_a_message_is_read_as_paho_reads_it(mosquitto, protocol):
    broker, ours, theirs = BrokerOptions(url=mosquitto.url, protocol=protocol), [], []
    quick, plain = broker.client("quick"), broker.client("plain")
    quick.receive(lambda message, _: ours.append(message), 10**6, lambda: False)
    plain.paho.on_message = lambda _, __, message: theirs.append(message)
    notes = Properties(PacketTypes.PUBLISH)
    notes.UserProperty = "note", "x" * 20_000  # its length takes three bytes
    async with quick, plain, broker.client("sender") as sender:
        await sender.publish("kept", b"old", 1, retain=True)
        for client in quick, plain:
            await client.subscribe("#", 2)
        cases = list(product(["a", "ž/" + "b" * 300], [b"", b"\x00\x80", b"7" * 70_000], [0, 1], [None, notes]))
        for topic, payload, qos, properties in cases:
            await sender.publish(topic, payload, qos, properties=properties if protocol == "5" else None)
        await sender.publish("a", b"twice", 2)
        await eventually(lambda: len(ours) == len(theirs) == len(cases) + 2)
    assert ours == [(m.topic.encode(), m.payload, m.qos, m.mid, m.retain, m.dup) for m in theirs]


@pytest.mark.parametrize("packet", [b"", b"\0\5a", b"\0\1a\0", b"\0\1a\0\1", b"\0\1a\0\1\x80", b"\0\1a\0\1\3ab"])
def test_a_message_that_is_cut_short_is_left_to_paho(packet):
    assert read_publication(0x32, packet, has_properties=True) is None
