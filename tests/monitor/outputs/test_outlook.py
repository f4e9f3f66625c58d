"""The figures of reliability and crack growth, in each place that shows a status."""

import json
from zoneinfo import ZoneInfo

from monitor.outputs._home_assistant import Discovery
from monitor.outputs._line_protocol import lines
from monitor.outputs.notify.wording import Wording
from monitor.web.prometheus import exposition
from tests.monitor.outputs.rig import status
from tests.monitor.outputs.test_home_assistant import state

PLAIN = dict.fromkeys(["life_used", "life_used_before", "damage_suspect", "coverage", "forecast_seconds"])
PLAIN["healthy"] = True
WELD = PLAIN | {"failure_probability": 2e-4, "reliability_index": 3.54, "inspection_note": 'A "note".'}
WELD |= {"inspection_date": "2030-01-01T23:30:00Z", "inspection_seconds": 864000.0}
WELD |= {"crack_depth": 1.25, "crack_date": None, "crack_seconds": None}
CHANNELS = {"weld": WELD, "deck": PLAIN}


def test_metrics_have_dates_as_seconds():
    text = exposition({"monitor": "m", "channels": CHANNELS, "sources": {}, "outputs": {}, "alarms": []}, progress=True)
    assert 'fatigue_failure_probability{monitor="m",channel="weld"} 0.0002\n' in text
    assert 'fatigue_inspection_date{monitor="m",channel="weld"} 1893540600.0\n' in text
    assert "fatigue_crack_date" not in text


def test_influxdb_has_dates_as_text():
    weld, deck = lines("m", status(CHANNELS))
    assert 'inspection_date="2030-01-01T23:30:00Z"' in weld
    assert "crack_depth=1.25" in weld
    assert "inspection" not in deck


def test_home_assistant_has_entities_only_where_they_are_configured():
    discovery = Discovery("homeassistant", "site", "prefix")
    discovery.set_channels(CHANNELS)
    configs = [json.loads(each) for each in discovery.pending.values()]
    states = {each["name"]: state(each, json.dumps({"channels": CHANNELS, "alarms": []})) for each in configs}
    assert states["weld probability of failure"] == "0.02"
    assert states["weld inspection due"] == WELD["inspection_date"]
    assert (states["weld crack depth"], states["weld critical depth reached"]) == ("1.25", "None")
    assert "deck inspection due" not in states


def test_the_digest_gives_the_day_in_its_zone_and_counts_what_is_due_as_a_problem():
    channels = CHANNELS | {"late": WELD | {"inspection_seconds": 0.0, "crack_seconds": 0.0}}
    body = {"channels": channels, "alarms": [], "troubles": [], "time": 0, "since": 0, "next": 0}
    notice = Wording("m", ZoneInfo("Europe/Prague"), None).digest(body)
    texts = [each.text for each in notice.paragraphs]
    assert notice.title == "Digest of m: 2 problems"
    assert "An inspection of late is due." in texts
    assert "deck: unknown." in texts
    assert "are estimates" in texts[-1]
    assert any("Inspection due: 2030-01-02, in 10 days. Crack depth: 1.25 mm." in text for text in texts)
