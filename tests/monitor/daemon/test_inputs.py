"""A channel whose `source` or `signal` is changed."""

import numpy as np
import pytest

from drivers.block import Block
from monitor.engine.inputs import ConfiguredInput
from monitor.errors import UsageError
from tests.internals import Life, keys

SERIAL, SIMULATOR = 'type = "serial"\nport = "{}"', 'type = "simulator"'
MQTT = 'type = "mqtt"\nurl = "mqtt://127.0.0.1:{}"\ntopic = "{}"'
GSV = SERIAL.format("x") + '\nformat = {{ type = "gsv3", full_scale = {} }}'
MODBUS = 'type = "modbus"\nport = "x"\nrate = 10\nregisters.a = {{ address = 0, type = "int16", scale = {} }}'
WAVE = np.array([0.0, 100, 0, 100, 0])


def site(source=None, signal='"a"', name="daq", more=""):
    channel = f'source = "{name}"\nsignal = {signal}\n{keys(more=more)}'
    return f'[monitor]\nname = "m"\n[sources.{name}]\n{source or MQTT.format(1, "s/+")}\n[channels.g]\n{channel}'


@pytest.fixture
def life(tmp_path):
    yield (life := Life(tmp_path))
    life.close()


async def run(life, text, zero=0):
    life.boot(text=text).connect(source := next(iter(life.engine.settings.sources)))
    life.deliver(Block({"a": WAVE + zero, "b": WAVE + zero}, 10, origin="t/1" if "t/+" in text else "s/1"), source)
    life.clock.advance(10)
    await life.commit()
    return life["damage"]


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (site(), site(signal='"b"'), "signal from 'a' to 'b'"),
        (site(), site(MQTT.format(1, "t/+")), "topic from 's/+' to 't/+'"),
        (site(), site(SERIAL.format("x")), "source from 'daq' (mqtt) to 'daq' (serial)"),
        (site(SERIAL.format("x")), site(SERIAL.format("y"), name="new"), "source from 'daq' to 'new'"),
        (site(GSV.format(2)), site(GSV.format(4)), "the source's format.full_scale from 2.0 to 4.0"),
        (site(MODBUS.format(1)), site(MODBUS.format(2)), "the source's registers.a.scale from 1.0 to 2.0"),
    ],
    ids=["signal", "topic", "type", "source", "format", "register"],
)
async def test_another_gauge_waits_for_a_decision_and_adds_no_cycle(life, before, after, words):
    once = await run(life, before)
    for count, text in enumerate([after, before, after], 2):
        with pytest.raises(UsageError, match="another zero") as refusal:
            await run(life, text)
        assert words in str(refusal.value) or text is before
        assert "use `carry-on` or `reset`" in await life.ask("reassess")
        assert "carried on with" in await life.boot(text=text).ask("carry-on")
        assert await run(life, text, zero=1000 * count) == pytest.approx(count * once)
    assert "nothing was changed" in await life.ask("reassess")


async def test_a_change_that_is_put_back_is_forgotten(life):
    once = await run(life, site())
    await life.boot(text=site(signal='"b"')).ask("carry-on", dry_run=True)
    assert await run(life, site()) == pytest.approx(2 * once)


@pytest.mark.parametrize(
    "after",
    [site(name="new"), site(MQTT.format(2, "s/+")), site(MQTT.format(1, "s/1")), site(signal='"s/1/a"')],
    ids=["renamed", "moved", "narrower topic", "full name"],
)
async def test_the_same_gauge_needs_no_decision(life, after):
    once = await run(life, site(signal=1))
    assert await run(life, after.replace('"a"', "1")) == pytest.approx(2 * once)


async def test_a_channel_that_has_counted_nothing_needs_no_decision(life):
    assert await run(life, site(signal='"wrong"')) == 0
    assert await run(life, site()) > 0


async def test_simulated_damage_does_not_pass_into_a_real_life_in_silence(life):
    once = await run(life, site(SIMULATOR))
    with pytest.raises(UsageError, match="Simulated damage is no part of a real life"):
        await run(life, site())
    assert "the damage so far is simulated" in await life.ask("carry-on", dry_run=True)
    await life.ask("reset")
    assert await run(life, site(), zero=1000) == once
    with pytest.raises(UsageError, match="would be added to a real life"):
        await run(life, site(SIMULATOR))


def test_format_1_has_the_input_as_text():
    old = ConfiguredInput.of_format_1(repr(("a)", ("s/+",), ["x", 2])) + repr(("t",)), {})
    assert old == ConfiguredInput("a)", None, None, ["s/+"], ["x", 2])
    assert (
        ConfiguredInput.of_format_1(repr(("daq", None, None)), {"daq": {"samples": 9, "rate": 100}}).kind == "simulator"
    )
