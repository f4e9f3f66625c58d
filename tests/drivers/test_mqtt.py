import asyncio
import json
import shutil
import socket
import struct
import subprocess
import threading
import tracemalloc
from itertools import pairwise
from unittest.mock import Mock

import paho.mqtt.client
import paho.mqtt.publish
import pytest
from pydantic import ValidationError

from drivers.mqtt.broker import BrokerOptions
from drivers.mqtt.grants import Grants
from drivers.sources.mqtt import backlog, flow, senders, session
from drivers.sources.mqtt.source import MqttOptions
from drivers.sources.mqtt.topics import restored
from drivers.sources.simulator import publisher
from drivers.sources.simulator.source import SimulatorOptions
from tests.drivers.listener import Listener
from tests.support import eventually

both_protocols = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


def options(broker, **keys):
    return MqttOptions(**{"type": "mqtt", "url": broker.url, "topic": "site/#"} | keys)


def native(seq, *values, **more):
    return json.dumps({"boot": "a", "seq": seq, "signals": {"g": values}} | more)


async def publish(to, *payloads, topic="site/a", qos=1, retain=False):
    keys = {key: getattr(to, key) for key in BrokerOptions.model_fields if hasattr(to, key)}
    async with BrokerOptions.model_construct(**keys).client("sender") as client:
        for payload in payloads:
            await client.publish(topic, payload, qos, retain)


async def test_repeats_holes_retained_and_bad_messages(broker):
    await publish(broker, native(0, 999), retain=True)
    async with Listener(options(broker, rate=10)) as listener:
        await listener.connected()
        await publish(broker, native(1, 0), native(2, 10, 20), native(2, 10, 20), "{", native(3, 30), native(5, 50))
        await publish(broker, native(1, 60, rate=200), topic="site/b")
        assert await listener.received(60) == [0, 10, 20, 30, 50, 60]
    assert (listener.health.repeats, listener.health.malformed, listener.after_gaps()) == (1, 1, [50])
    assert [(block.origin, block.rate) for block in listener.blocks[-2:]] == [("site/a", 10), ("site/b", 200)]


@both_protocols
async def test_what_was_not_stored_comes_again_and_the_rest_does_not(broker, protocol):
    keys = options(broker, protocol=protocol, format="number")
    async with Listener(keys) as first:
        await first.connected()
        await publish(broker, 1, "bad", 2)
        await first.received(2)
        checkpoint = first.source.checkpoint()
        await publish(broker, 3, 4)
        await first.received(4)
        checkpoint.confirm()
        checkpoint.confirm()
    await publish(broker, 5)
    async with Listener(keys, checkpoint.position) as second:
        assert await second.received(5) == [3, 4, 5]
    assert (second.health.repeats, second.health.malformed, second.after_gaps()) == (0, 0, [])


@both_protocols
@pytest.mark.parametrize(
    ("wire", "payload"),
    [
        ("json", native),
        ("json", lambda seq, value: native(seq, value, boot=None)),
        ("number", lambda seq, value: value),
        ({"type": "binary", "sample": "int16", "header": True}, lambda seq, value: struct.pack("<IIh", 7, seq, value)),
    ],
    ids=["json", "no boot", "number", "binary"],
)
async def test_a_crash_between_storing_and_acknowledging_doubles_nothing(broker, protocol, wire, payload):
    keys = options(broker, protocol=protocol, format=wire)
    async with Listener(keys) as first:
        await first.connected()
        await publish(broker, payload(0, 1), payload(1, 2))
        await first.received(2)
        position = first.commit(confirm=False)
    await publish(broker, payload(2, 2), payload(3, 3))
    async with Listener(keys, position) as second:
        assert await second.received(3) == [2, 3]
    assert (second.health.repeats, second.after_gaps()) == (2, [])


@pytest.mark.parametrize("power_cut", [False, True])
async def test_a_broker_restart(mosquitto, power_cut, caplog):
    keys = options(mosquitto, format="number")
    async with Listener(keys) as listener:
        await listener.connected()
        await publish(mosquitto, 1, 2)
        await listener.received(2)
        old = listener.source.checkpoint()
        mosquitto.stop(kill=power_cut)
        mosquitto.start()
        await listener.connected(reconnects=1)
        await publish(mosquitto, 3, 4)
        assert await listener.received(4) == [1, 2, 3, 4]
        old.confirm()  # after a power cut, 3 and 4 have the packet ids that 1 and 2 had
    assert listener.after_gaps() == ([3] if power_cut else [])
    assert ("lost or expired the session" in caplog.text, listener.health.warning) == (power_cut, None)
    async with Listener(keys, old.position) as again:
        assert await again.received(4) == [3, 4]


async def test_qos_0_has_a_gap_after_each_absence(broker):
    position = {}
    for value, gaps in [(1, []), (2, [2])]:
        async with Listener(options(broker, format="number"), position) as listener:
            await listener.connected()
            await publish(broker, value, qos=0)
            await listener.received(value)
        position = listener.commit()
        assert listener.after_gaps() == gaps


@both_protocols
async def test_the_brokers_window_never_stalls_the_flow(broker, protocol):
    async with Listener(options(broker, protocol=protocol, format="number")) as listener:
        await listener.connected()
        await publish(broker, *range(200))
        assert await listener.received(199) == list(range(200))


@pytest.mark.parametrize("limit", ["max_inflight_messages 1", "max_inflight_messages 7", "max_inflight_bytes 20"])
async def test_a_limit_that_the_broker_does_not_tell_is_learnt(start_mosquitto, monkeypatch, limit):
    monkeypatch.setattr(flow, "FIRST_WAIT", 0.1)
    broker = start_mosquitto(limit)
    async with Listener(options(broker, protocol="3.1.1", format="number")) as listener:
        listener.request_commit = Mock(wraps=listener.commit)
        await listener.connected()
        await publish(broker, *range(100, 400))  # too many for regular commits alone
        receiving = asyncio.create_task(listener.received(399))
        while not (await asyncio.wait([receiving], timeout=1))[0]:
            # The broker may come to send fewer than was learnt. The daemon's regular commit ends that.
            if listener.request_commit.called:
                listener.commit()
        assert await receiving == list(range(100, 400))


async def test_only_a_full_window_is_acknowledged_while_writes_fail(mosquitto):
    async with Listener(options(mosquitto, format="number", window=4)) as listener:
        listener.request_commit = lambda: None
        await listener.connected()
        for value, can_wait in (1, True), (2, True), (3, False):
            await publish(mosquitto, value)
            await listener.received(value)
            assert listener.source.checkpoint().can_wait == can_wait


async def test_a_broker_that_grants_only_qos_0_is_named_in_the_status(start_mosquitto):
    broker = start_mosquitto("max_qos 0\nmax_keepalive 10\nretain_available false")
    async with Listener(options(broker, format="number")) as listener:
        await listener.connected()
        await publish(broker, 1, qos=0)
        await listener.received(1)
    assert "only QoS 0" in listener.health.warning


async def test_a_broker_without_wildcards_is_refused_with_the_fix(mosquitto, monkeypatch):
    monkeypatch.setattr(Grants, "of", lambda _: Grants(wildcards=False))  # Mosquitto cannot be made to say so
    async with Listener(options(mosquitto)) as listener:
        await eventually(lambda: "list each topic" in (listener.health.error or ""))


@pytest.mark.parametrize(
    ("pattern", "delivered", "meant"),
    [
        ("site.7/strain", "site/7/strain", "site.7/strain"),
        ("a.b/+/c.d/#", "a/b/x/c/d/e/f", "a.b/x/c.d/e/f"),
        ("a.b/#", "a/b", "a.b"),
        ("a*b/c", "a+b/c", "a*b/c"),
        ("a/*", "a/other", None),
        ("site.7/strain", "site/8/strain", None),
    ],
)
def test_a_rewritten_topic_is_restored(pattern, delivered, meant):
    assert restored(delivered, ["other/#", pattern]) == meant


def publish_while_blocked(broker, payloads, qos):
    messages = [("site/a", payload, qos, False) for payload in payloads]
    paho.mqtt.publish.multiple(messages, hostname="127.0.0.1", port=broker.port)


async def test_a_refused_message_is_a_gap_unless_seq_shows_otherwise(broker):
    async with Listener(options(broker)) as first:
        await first.connected()
        await publish(broker, native(1, 1), "{", native(2, 2), native(None, 3), "{")
        await eventually(lambda: first.health.malformed == 2)
        position = first.commit(confirm=False)
    async with Listener(options(broker), position) as second:
        await publish(broker, native(None, 4), native(None, 5))
        assert await second.received(5) == [4, 5]
    assert (first.after_gaps(), second.after_gaps(), second.health.malformed) == ([], [4], 0)


async def test_a_backlog_after_live_data_is_delivered(broker):
    order = [*range(10), 90, *range(10, 90), *range(91, 100)]
    async with Listener(options(broker)) as listener:
        await listener.connected()
        await publish(broker, *(native(seq, seq) for seq in order))
        assert await listener.received(99) == order
    assert (listener.after_gaps(), [block.numbers.first for block in listener.blocks]) == ([90], order)


async def test_messages_with_the_same_whole_second_are_all_samples(broker):
    async with Listener(options(broker)) as listener:
        await listener.connected()
        await publish(broker, *(json.dumps({"time": 1458229140, "signals": {"g1": g}}) for g in (30, 30, 10, 31)))
        assert await listener.received(31) == [30, 30, 10, 31]
    assert (listener.health.repeats, listener.after_gaps()) == (0, [])


@both_protocols
async def test_a_huge_message_is_refused_once_and_never_held(mosquitto, protocol):
    keys = options(mosquitto, protocol=protocol, format="number")
    async with Listener(keys) as first:
        await first.connected()
        publish_while_blocked(mosquitto, [1, b"7" * 24_000_000, 2], qos=1)
        tracemalloc.start()
        try:
            assert await first.received(2) == [1, 2]
            assert tracemalloc.get_traced_memory()[1] < 20_000_000
        finally:
            tracemalloc.stop()
        position = first.commit()
    assert (first.health.malformed, first.after_gaps()) == (1, [2])
    async with Listener(keys, position) as second:
        await publish(mosquitto, 3)
        assert await second.received(3) == [3]
    assert (second.health.malformed, second.health.repeats) == (0, 0)


@pytest.mark.parametrize(("qos", "slow"), [(0, "counting"), (0, "reading"), (1, "counting")])
async def test_every_message_of_a_flood_is_counted_or_reported_lost(start_mosquitto, monkeypatch, qos, slow):
    if slow == "counting":
        monkeypatch.setattr(backlog, "LARGEST_BACKLOG", 20 * backlog.OVERHEAD)
        monkeypatch.setattr("drivers.sources.mqtt.source.TURN_SECONDS", 1)
    else:
        monkeypatch.setattr(session, "BEHIND_SECONDS", 1e-4)
        monkeypatch.setattr("drivers.sources.mqtt.source.TURN_SECONDS", 0)
    broker = start_mosquitto("max_queued_messages 100" if qos else "")
    async with Listener(options(broker, format="number", window=40)) as listener:
        await listener.connected()
        publish_while_blocked(broker, range(400), qos)
        last = 399
        while listener.values()[-1:] != [last]:
            assert last < 1000
            await publish(broker, last := last + 1, qos=qos)
            await asyncio.sleep(0.05)
    values = listener.values()
    assert 0 < listener.health.dropped == last + 1 - len(values)
    assert listener.after_gaps() == [b for a, b in pairwise(values) if b != a + 1]


async def test_stray_topics_cannot_push_out_a_live_one(broker, monkeypatch):
    monkeypatch.setattr(senders, "MOST_TOPICS", 2)
    async with Listener(options(broker)) as listener:
        await listener.connected()
        for topic, value in [("a", 1), ("x" * 1024, 9), ("b", 2), ("c", 9), ("a", 1)]:
            await publish(broker, native(0, value), topic=f"site/{topic}")
        await eventually(lambda: listener.health.repeats)
        assert (listener.values(), listener.health.malformed) == ([1, 2], 2)
        monkeypatch.setattr(senders, "ABANDONED_SECONDS", 0)
        await publish(broker, native(0, 3), topic="site/c")
        await listener.received(3)
    assert list(listener.commit()["topics"]) == ["site/a", "site/c"]


async def test_the_position_is_bounded_and_a_forgotten_topic_returns_with_a_gap(broker, monkeypatch):
    monkeypatch.setattr(senders, "LARGEST_POSITION", 1000)
    async with Listener(options(broker, format="lines")) as listener:
        await listener.connected()
        await publish(broker, " ".join(f"g{n}:1" for n in range(200)), topic="site/wide")
        await publish(broker, "2")
        await listener.received(2)
        assert list(listener.commit()["topics"]) == ["site/a"]
        await publish(broker, "g1:3", topic="site/wide")
        await listener.received(3)
    assert (listener.health.malformed, listener.after_gaps()) == (1, [3])


async def test_a_broker_that_never_answers_is_left_no_socket():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        keys = BrokerOptions(url=f"mqtt://127.0.0.1:{server.getsockname()[1]}")
        client = keys.client("x", timeout=0.05)
        with pytest.raises(Exception, match="timed out"):
            await client.__aenter__()
        async with Listener(options(keys)):
            connections = [(await asyncio.to_thread(server.accept))[0] for _ in range(2)]
            await asyncio.to_thread(connections[1].recv, 1)
        for connection in connections:
            with connection:
                connection.settimeout(10)
                while connection.recv(1000):  # times out unless the other end has closed
                    pass


def test_the_exit_does_not_wait_for_an_unreachable_host(monkeypatch):
    connecting, released, over = threading.Event(), threading.Event(), threading.Event()

    def hang(_):
        connecting.set()
        released.wait(10)
        over.set()
        raise TimeoutError

    async def start_and_stop():
        async with Listener(MqttOptions(type="mqtt", url="mqtt://127.0.0.1:1", topic="a")):
            await eventually(connecting.is_set)

    monkeypatch.setattr(paho.mqtt.client.Client, "_create_socket", hang)
    asyncio.run(start_and_stop())
    assert not over.is_set()
    released.set()


async def test_the_simulator_logs_in_and_outlives_a_broker_restart(mosquitto, start_mosquitto, monkeypatch):
    broker = start_mosquitto(f"allow_anonymous false\npassword_file {mosquitto.password_file('ann', 'right')}")
    monkeypatch.setenv("MQTT_USERNAME", "ann")
    monkeypatch.setenv("MQTT_PASSWORD", "right")
    monkeypatch.setattr(publisher, "ANSWER_SECONDS", 0.5)
    async with Listener(options(broker, username="ann", password="right")) as listener:
        await listener.connected()
        bridge = SimulatorOptions(duration=1).open("bridge", "", {})
        playing = asyncio.create_task(publisher.publish(bridge, BrokerOptions(url=broker.url), "site/a"))
        await eventually(lambda: listener.blocks)
        broker.stop()
        broker.start()
        await playing
        await eventually(lambda: len(listener.values()) >= 100)
    assert (len(listener.values()), listener.after_gaps()) == (100, [])


async def test_a_topic_that_left_the_configuration_is_not_counted(broker):
    async with Listener(options(broker, format="number")) as first:
        await first.connected()
    await publish(broker, 9, topic="site/old")
    async with Listener(options(broker, format="number", topic=["site/a", "b/+"]), first.commit()) as second:
        await second.connected()
        await publish(broker, 1, 2)
        assert await second.received(2) == [1, 2]
    assert second.health.unmatched == 1


@both_protocols
async def test_passwords(mosquitto, start_mosquitto, protocol, caplog):
    broker = start_mosquitto(f"allow_anonymous false\npassword_file {mosquitto.password_file('ann', 'right-one')}")
    async with Listener(options(broker, protocol=protocol, username="ann", password="wrong-one")) as refused:
        await eventually(lambda: "check username and password" in (refused.health.error or ""))
    keys = options(broker, protocol=protocol, username="ann", password="right-one")
    async with Listener(keys) as listener:
        await listener.connected()
        await publish(keys, native(0, 1))
        await listener.received(1)
    assert "-one" not in caplog.text + repr(keys)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificates")
async def test_tls_with_a_client_certificate(start_mosquitto, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test -addext"
    subprocess.run([*request.split(), "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key], check=True)
    broker = start_mosquitto(f"cafile {cert}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true")
    url = f"mqtts://127.0.0.1:{broker.port}"
    mistakes = {
        "set ca_file": {"url": url},
        "readable PEM file": {"url": url, "ca_file": key},
        "a cert_file": {"url": url, "ca_file": cert},
        "wants mqtts://": {},
    }
    for hint, wrong in mistakes.items():
        async with Listener(options(broker, **wrong)) as refused:
            await eventually(lambda hint=hint: hint in (refused.health.error or ""))
    keys = options(broker, url=url, ca_file=cert, cert_file=cert, key_file=key)
    async with Listener(keys) as listener:
        await listener.connected()
        await publish(keys, native(0, 1))
        await listener.received(1)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"url": "mqtt://ann:hidden@host"}, "username and password"),
        ({"url": "host:1883"}, "mqtt://HOST:PORT"),
        ({"url": "mqtt://host:port"}, "mqtt://HOST:PORT"),
        ({"password": "hidden"}, "add username"),
        ({"ca_file": "ca.pem"}, "mqtts://"),
        ({"topic": "a/#/b"}, "comes last"),
        ({"topic": []}, "a list of them"),
        ({"topic": ["a/+", "+/b"]}, "overlap"),
        ({"topic": "$share/g/a"}, "only some of the samples"),
    ],
)
def test_mistakes_name_the_fix(keys, hint):
    with pytest.raises(ValidationError, match=hint) as refusal:
        MqttOptions(**{"type": "mqtt", "url": "mqtt://host", "topic": "a"} | keys)
    assert "hidden" not in str(refusal.value)
