import json
import re
import time
from dataclasses import replace

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment
from paho.mqtt import publish
from pydantic import ValidationError

from monitor.outputs import MqttOutputOptions
from monitor.outputs._home_assistant import Discovery
from tests.monitor.outputs.rig import alarm, draining, status
from tests.support import eventually, until

NAMES = ["a b", "a/b", "a_b", "A B", "items", "1", "'\"\\", "{{ 7 * 7 }} %} {#", "µ 橋 🌉", "+#", "line\nbreak"]
EACH_CHANNEL = 8


def fresh(*channels):
    return replace(status({name: {} for name in channels}), time_ns=time.time_ns())


def retained(listener):
    """The configs that the broker holds after all that the listener has received, by their entity's name."""
    latest = {message.topic: message.payload for message in listener.on("config")}
    configs = [json.loads(payload) | {"topic": topic} for topic, payload in latest.items() if payload]
    return {config["name"]: config for config in configs}


def state(config, payload):
    template = ImmutableSandboxedEnvironment(undefined=StrictUndefined).from_string(config["value_template"])
    return template.render(value=payload, value_json=json.loads(payload))


def test_templates_read_a_real_status_whatever_the_channels_are_called(site, mosquitto, subscribe):
    (site.folder / "record.csv").write_text("0\n100\n" * 20)
    channel = '[channels.{}]\nsource = "daq"\nsignal = 1\nscale = {}\ncurve = "en1993:71"\n'
    site.config.write_text(
        '[monitor]\nname = "Brücke #7"\n[sources.daq]\ntype = "replay"\npath = "record.csv"\nrate = 1\n'
        + "".join(channel.format(json.dumps(name, ensure_ascii=False), 1 + n) for n, name in enumerate(NAMES))
        + channel.format("idle", 0.01)
        + '[alarms.worn]\nmetric = "damage"\nabove = 1e-9\nchannels = ["µ 橋 🌉"]\n'
        + f'[outputs.mqtt]\nurl = "{mosquitto.url}"\nhome_assistant = true\n'
    )
    figures = json.loads(site.cli("run", "--json").stdout)["channels"]
    listener = subscribe(mosquitto)  # only now, so all that it receives is retained
    until(lambda: len(listener.messages) == 3 + EACH_CHANNEL * len(figures))
    configs, payloads = retained(listener), {message.topic: message.payload for message in listener.messages}
    states = {name: state(config, payloads[config["state_topic"]]) for name, config in configs.items()}
    for name in NAMES:
        for figure in "damage", "cycles", "stress_range", "health":
            assert states[f"{name} {figure.replace('_', ' ')}"] == str(figures[name][figure])
        assert float(states[f"{name} life used"]) == figures[name]["life_used"] * 100
        assert float(states[f"{name} coverage"]) == figures[name]["coverage"] * 100
        assert float(states[f"{name} remaining life"]) == figures[name]["life_seconds"] / 86400
    assert (figures["idle"]["life_seconds"], states["idle remaining life"]) == (None, "None")
    assert {name for name, text in states.items() if text == "ON"} == {"Alarm", "µ 橋 🌉 alarm"}
    assert states["a b alarm"] == "OFF"
    for config in configs.values():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/\w+/\w+/config", config["topic"], re.ASCII)
        assert payloads[config["availability_topic"]] == b"offline"
        assert config["device"]["name"] == "Brücke #7"
        assert state(config, '{"channels": {}, "alarms": []}') in ("None", "OFF")


def test_a_description_renames_the_entities_and_keeps_their_ids():
    discovery = Discovery("homeassistant", "site", "prefix")
    discovery.set_channels({"g": {"description": None}})
    before = dict(discovery.pending)
    discovery.set_channels({"g": {"description": "Span 2"}})
    assert discovery.pending.keys() == before.keys()
    assert "g (Span 2) life used" in [json.loads(config)["name"] for config in discovery.pending.values()]


def test_no_two_entities_share_an_id():
    ids = []
    for monitor in NAMES:
        discovery = Discovery("homeassistant", monitor, "prefix")
        discovery.set_channels({name: {} for name in NAMES})
        ids += [json.loads(config)["unique_id"] for config in discovery.pending.values()]
    assert len(set(ids)) == len(NAMES) * (1 + EACH_CHANNEL * len(NAMES))


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_configs_go_out_once_and_again_when_home_assistant_starts(mosquitto, subscribe, protocol):
    listener, entities = subscribe(mosquitto), 1 + EACH_CHANNEL
    options = MqttOutputOptions(url=mosquitto.url, protocol=protocol, home_assistant=True, discovery_prefix="ha")
    async with draining(options, fresh("g")) as queue:
        await queue.emptied()
        publish.single("ha/status", "offline", hostname="127.0.0.1", port=mosquitto.port)
        queue.put(fresh("g"))
        await queue.emptied()
        queue.put(alarm())
        await eventually(lambda: listener.on("alarm"))
        assert len(listener.on("config")) == entities
        publish.single("ha/status", "online", hostname="127.0.0.1", port=mosquitto.port)
        await eventually(lambda: len(listener.on("config")) == 2 * entities)


async def test_a_removed_channel_is_withdrawn_and_no_other_monitors(mosquitto, subscribe):
    listener, options = subscribe(mosquitto), MqttOutputOptions(url=mosquitto.url, home_assistant=True)
    for monitor, channels in ("other", ["foreign"]), ("ours", ["kept", "removed"]):
        async with draining(options, fresh(*channels), monitor=monitor) as queue:
            await queue.emptied()
    async with draining(options, fresh("kept"), monitor="ours"):
        await eventually(lambda: sum(not message.payload for message in listener.on("config")) == EACH_CHANNEL)
    names = [name.split()[0] for name in retained(listener)]
    assert [names.count(channel) for channel in ("foreign", "kept", "removed")] == [EACH_CHANNEL, EACH_CHANNEL, 0]


async def test_a_broker_that_denies_discovery_still_gets_the_alarms(start_mosquitto, tmp_path, caplog):
    rules = tmp_path / "acl"
    rules.write_text("topic write fatigue-monitor/#\n")
    options = MqttOutputOptions(url=start_mosquitto(f"acl_file {rules}").url, home_assistant=True)
    async with draining(options, fresh("g")) as queue:
        await queue.emptied()
        queue.put(alarm())
        await queue.emptied()
    assert queue.error is None
    assert "no Home Assistant discovery: the broker refused homeassistant/" in caplog.text


def test_a_discovery_prefix_with_a_wildcard_is_refused():
    with pytest.raises(ValidationError, match="write a prefix"):
        MqttOutputOptions(url="mqtt://127.0.0.1", discovery_prefix="ha/#")
