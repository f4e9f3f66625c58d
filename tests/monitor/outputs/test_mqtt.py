import asyncio
import sys
import time
from dataclasses import replace

import pytest
from pydantic import ValidationError

from monitor.outputs import MqttOutputOptions, mqtt
from tests.monitor.outputs.rig import ListQueue, alarm, deliver, draining, self_signed, status
from tests.support import eventually


def aged(seconds, channels):
    return replace(status(channels), time_ns=time.time_ns() - int(seconds * 1e9))


async def test_a_backlog_of_statuses_is_not_passed_off_as_the_present(broker, subscribe):
    listener = subscribe(broker)
    backlog = [aged(age, {"g": {"age": age}}) for age in range(86400, 600, -200)]
    now = {"g": {"health": "stuck", "healthy": False, "coverage": 0.5}}
    await deliver(MqttOutputOptions(url=broker.url), *backlog[:99], alarm(1), *backlog[99:], aged(0, now))
    await eventually(lambda: "offline" in listener.availability())
    assert [body["channels"] for body in listener.json("status")] == [now]
    assert [body["value"] for body in listener.json("alarm")] == [1]


async def test_tls_needs_trust_on_both_sides(start_mosquitto, tmp_path):
    cert, key = self_signed(tmp_path)
    broker = start_mosquitto(f"cafile {cert}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true")
    url = f"mqtts://127.0.0.1:{broker.port}"
    for words, mistake in {"certificate verify": {}, "PEM": {"ca_file": key}}.items():
        async with draining(MqttOutputOptions(url=url, **mistake), alarm()) as queue:
            assert words in await queue.failure()
        assert len(queue.messages) == 1
    queue = await deliver(MqttOutputOptions(url=url, ca_file=cert, cert_file=cert, key_file=key), alarm())
    assert queue.error is None


async def test_alarms_go_first_and_only_the_newest_status_is_retained(mosquitto, subscribe):
    live, raised = subscribe(mosquitto), alarm()
    await deliver(MqttOutputOptions(url=mosquitto.url), aged(2, {"g": {"n": 1}}), aged(0, {"g": {"n": 2}}), raised)
    await eventually(lambda: live.availability() == ["online", "offline"])
    levels = ["availability", "alarm", "status", "availability"]
    assert [(m.topic, m.qos) for m in live.messages] == [(f"fatigue-monitor/bridge-7/{level}", 1) for level in levels]
    (sent,) = live.json("alarm")
    assert sent == raised.body | {"id": f"bridge-7-{raised.time_ns}", "time": sent["time"]}

    late = subscribe(mosquitto)
    await eventually(lambda: late.availability() == ["offline"] and late.json("status"))
    assert late.json("status")[0]["channels"] == {"g": {"n": 2}}
    assert not late.json("alarm")


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_a_lost_connection_is_noticed_and_restored_while_idle(mosquitto, subscribe, protocol):
    before = subscribe(mosquitto)
    async with draining(MqttOutputOptions(url=mosquitto.url, protocol=protocol)) as queue:
        await eventually(before.availability)
        mosquitto.stop(kill=True)
        await queue.failure()
        mosquitto.start()
        await eventually(lambda: queue.error is None)
        after = subscribe(mosquitto)
        assert await eventually(after.availability) == ["online"]


async def test_an_unanswered_attempt_leaves_no_connection_open(monkeypatch):
    monkeypatch.setattr(mqtt, "TIMEOUT", 0.05)
    closed = []

    async def listen_in_silence(reader, writer):
        await reader.read()
        closed.append(True)
        writer.close()

    server = await asyncio.start_server(listen_in_silence, "127.0.0.1", 0)
    async with server, draining(MqttOutputOptions(url=f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")):
        await eventually(lambda: closed, timeout=5)


async def test_the_will_tells_of_a_crash(broker, subscribe):
    script = f"""
import asyncio
from monitor.outputs import MqttOutputOptions
from types import SimpleNamespace
idle = SimpleNamespace(take=asyncio.Event().wait, report=lambda error: None)
asyncio.run(MqttOutputOptions(url="{broker.url}", topic="site/7/").open("m").run(idle))
"""
    listener = subscribe(broker)
    process = await asyncio.create_subprocess_exec(sys.executable, "-c", script)
    try:
        await eventually(listener.availability, 30)
    finally:
        process.kill()
        await process.wait()
    await eventually(lambda: listener.availability() == ["online", "offline"])
    assert listener.messages[-1].topic == "site/7/availability"


async def test_an_alarm_that_the_broker_denies_is_kept(start_mosquitto, tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("topic write fatigue-monitor/+/availability\n")
    async with draining(MqttOutputOptions(url=start_mosquitto(f"acl_file {rules}").url), alarm()) as queue:
        assert "bridge-7/alarm (Not authorized)" in await queue.failure()
    assert len(queue.messages) == 1


async def test_a_wrong_password_keeps_the_alarm(mosquitto, start_mosquitto, caplog):
    broker = start_mosquitto(f"allow_anonymous false\npassword_file {mosquitto.password_file('pi', 'right')}")
    async with draining(MqttOutputOptions(url=broker.url, username="pi", password="hush"), alarm()) as queue:
        assert "Not authorized" in await queue.failure()
    assert "hush" not in caplog.text
    await deliver(MqttOutputOptions(url=broker.url, username="pi", password="right"), *queue.messages)


async def test_a_status_too_large_for_the_broker_does_not_block_alarms(start_mosquitto, subscribe):
    broker = start_mosquitto("max_packet_size 1000")
    listener = subscribe(broker)
    await deliver(MqttOutputOptions(url=broker.url), *(aged(0, {"g" * 2000: {}}) for _ in range(60)), alarm())
    assert len(await eventually(lambda: listener.json("alarm"))) == 1


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize(
    ("limits", "warnings"),
    [
        ("retain_available false", ["retains no"]),
        ("max_qos 0", ["only QoS 0"]),
        ("retain_available false\nmax_qos 0", ["only QoS 0", "retains no"]),
    ],
    ids=["no retain", "qos 0", "neither"],
)
async def test_alarms_go_out_whatever_the_broker_grants(start_mosquitto, subscribe, caplog, protocol, limits, warnings):
    broker = start_mosquitto(limits)
    listener = subscribe(broker)
    options = MqttOutputOptions(url=broker.url, protocol=protocol, home_assistant=True)
    queue = await deliver(options, alarm(), aged(0, {}))
    await eventually(lambda: "offline" in listener.availability())
    assert len(listener.json("alarm")) == 1
    assert [words for words in ("only QoS 0", "retains no") if words in queue.warning] == warnings
    assert queue.warning in caplog.text


async def test_an_alarm_too_large_for_the_broker_does_not_block_the_next(start_mosquitto, subscribe, caplog):
    broker = start_mosquitto("max_packet_size 1000")
    listener = subscribe(broker)
    queue = await deliver(MqttOutputOptions(url=broker.url), alarm(1, text="x" * 1000), alarm(2))
    assert [body["value"] for body in await eventually(lambda: listener.json("alarm"))] == [2]
    assert [message.body["value"] for message in queue.dropped] == [1]
    assert "raise its maximum packet size" in caplog.text


async def test_any_monitor_name_is_one_topic_level(broker, subscribe):
    listener = subscribe(broker)
    async with draining(MqttOutputOptions(url=broker.url), monitor="Brücke #7/a+b"):
        await eventually(listener.availability)
    assert listener.messages[0].topic == "fatigue-monitor/Brücke %237%2Fa%2Bb/availability"


async def test_names_that_escape_alike_do_not_share_a_topic(mosquitto, subscribe):
    listener, options = subscribe(mosquitto), MqttOutputOptions(url=mosquitto.url)
    async with draining(options, monitor="a/b"):
        await eventually(listener.availability)
    async with draining(options, monitor="a%2Fb"):
        await eventually(lambda: listener.availability().count("online") == 2)
    assert {message.topic.split("/")[1] for message in listener.messages} == {"a%2Fb", "a%252Fb"}


async def test_a_monitor_of_the_same_name_is_noticed(broker, caplog):
    options = MqttOutputOptions(url=broker.url)
    rival = asyncio.create_task(options.open("bridge-7").run(ListQueue([])))
    async with draining(options):
        await eventually(lambda: "if another monitor is named 'bridge-7' too" in caplog.text, 30)
        rival.cancel()
        await asyncio.wait([rival])


@pytest.mark.parametrize("topic", ["", "/", "site/#", "+/a", "$SYS/a", "a\0"])
def test_a_topic_that_cannot_be_published_to_is_refused(topic):
    with pytest.raises(ValidationError, match="write a prefix"):
        MqttOutputOptions(url="mqtt://127.0.0.1", topic=topic)


async def test_a_socket_that_closes_just_after_a_write_is_not_watched(mosquitto, caplog):
    client = MqttOutputOptions(url=mosquitto.url).client("closing")
    await client.__aenter__()
    client._client.publish("topic", b"")
    client._client._sock_close()  # as when the broker's hang-up is read in the same turn of the loop
    await asyncio.sleep(0)
    assert not [record for record in caplog.records if record.name == "asyncio"]
