"""What a message names: the key that was changed, the value and the limit, and where the channel is."""

import numpy as np
import pytest

from monitor.errors import UsageError
from monitor.history.assessment import WRITTEN
from monitor.web.prometheus import exposition
from tests.internals import CUBE, Bench
from tests.sites import IN_MPA

BRIDGE = f'curve = "{CUBE}"\nunit = "mV/V"\nbridge = "quarter"\nmodulus = 210000\ngauge_factor = 2\n'
WAVE = np.sin(np.arange(3000) / 5)


def refusal(bench, old, new):
    bench.text = bench.text.replace(old, new)
    with pytest.raises(UsageError) as caught:
        bench.boot()
    return str(caught.value).splitlines()[0].removeprefix("channels.g changed: ")


@pytest.fixture
def bridge():
    bench = Bench(BRIDGE)
    bench.feed([0, 0.1, 0])
    bench.commit()
    return bench


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("factor = 2", "factor = 2.5", "gauge_factor from 2 to 2.5, which multiplies every stress by 0.8"),
        ("210000", "105000", "modulus from 210000 to 105000, which multiplies every stress by 0.5"),
        ("factor = 2", "factor = 2\ngain = 4", "gain from 1 to 4, which multiplies every stress by 0.25"),
        ("factor = 2", "factor = 2\nscf = 2", "scf from 1 to 2"),
    ],
)
def test_a_changed_calibration_is_named_by_its_key(bridge, old, new, words):
    assert refusal(bridge, old, new) == words


def test_a_store_that_lacks_the_keys_names_the_calibration(bridge):
    del bridge.saved.revisions[0].assessed[WRITTEN]
    bridge.boot()
    assert refusal(bridge, "210000", "105000") == "the calibration (in MPa for a reading of 1) from 420 to 210"


def test_neither_defaults_nor_a_description_change_a_setting(bridge):
    damage = bridge.figures()["damage"]
    bridge.text = bridge.text.replace("gauge_factor = 2", 'description = "Span 2"\n[defaults]\ngauge_factor = 2')
    bridge.boot()
    assert (bridge.figures()["damage"], bridge.figures()["description"]) == (damage, "Span 2")


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        (np.r_[WAVE, [600] * 6], "a reading of 600, where the valid range ends at 500"),
        (np.r_[WAVE, [-400] * 6], "a reading of -400, where the valid range ends at -400"),
        (np.minimum(100 * WAVE, 80), "flat at 80 MPa"),
        (np.r_[WAVE, [7] * 700], "7 MPa, beyond `stuck_after` = 60 s"),
    ],
)
def test_a_sensor_fault_names_its_value_and_limit(signal, words):
    bench = Bench(f"{IN_MPA}\nvalid = [-400, 500]")
    bench.feed(signal)
    bench.commit()
    assert words in next(event.text for event in bench.events if event.kind == "health")
    assert words in next(alarm["text"] for alarm in bench.announced if alarm["name"] == "sensor")


def test_the_description_is_one_line_in_alarms_events_and_metrics():
    bench = Bench(f'{IN_MPA}\ndescription = """\nSpan "2",\n  south"""', '[alarms.a]\nmetric = "stress"\nabove = 5')
    bench.feed([0, 10, 0])
    bodies = {message.kind: message.body for message in bench.engine.pending.messages}
    assert bodies["alarm"]["description"] == bodies["event"]["description"] == 'Span "2", south'
    metrics = exposition(bench.status() | {"sources": {}, "outputs": {}}, progress=True)
    assert 'fatigue_channel_info{monitor="site",channel="g",description="Span \\"2\\", south"} 1.0\n' in metrics
