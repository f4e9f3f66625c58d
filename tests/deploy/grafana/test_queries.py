"""Every query of the dashboards, as Grafana would send it, on an InfluxDB that real monitors have filled."""

import json
import math
import re
import time
import uuid
from pathlib import Path
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.sites import Site

DASHBOARDS = Path(__file__).parents[3] / "deploy/grafana/dashboards"
NORTH, SOUTH = "7 o'clock/north (A)", "south"
ODD = """web "A"/it's 1.5 $x, [µ]|weld"""
ALARMS = "Alarms, active or unacknowledged"
MATRIX = "Lifetime {}, by stress range (rows) and mean (columns) in MPa"


OUTLOOK = """inspection = { probability = 1e-3 }
crack = { law = "paris:a=5e-13,m=3", geometry = "constant:y=1", depth = 0.5, critical = 20 }
"""


def count(site, influxdb, monitor, scales, samples):
    with (site.folder / "record.csv").open("a") as record:
        record.writelines(f"{sample}\n" for sample in samples)
    channel = '[channels.{}]\nsource = "daq"\nsignal = 1\nscale = {}\n'
    site.config.write_text(
        f"[monitor]\nname = {json.dumps(monitor)}\n"
        '[sources.daq]\ntype = "replay"\npath = "record.csv"\nrate = 10\n'
        '[defaults]\nthreshold = 50\ncurve = "basquin:m=3,c=1e12"\ndescription = \'Span "2"\'\n'
        + "".join(channel.format(json.dumps(name), scale) + OUTLOOK * (scale == 1) for name, scale in scales.items())
        + '[alarms.worn]\nmetric = "damage"\nabove = 1e-5\nseverity = "critical"\n'
        + f'[outputs.influxdb]\nurl = "{influxdb.url}"\ndatabase = "{influxdb.database}"\n'
    )
    return json.loads(site.cli("run", "--json").stdout)["channels"]


@pytest.fixture(scope="module")
def fleet(_shared_influxdb, tmp_path_factory):
    """North runs twice, and its second load is so much larger that the matrix gets another grid."""
    influxdb = _shared_influxdb
    influxdb.start()
    influxdb.database = database = f"grafana_{uuid.uuid4().hex}"
    north, south = (Site(tmp_path_factory.mktemp("site")) for _ in range(2))
    early = count(north, influxdb, NORTH, {ODD: 1, "weld": 0.1}, [0, 10, 2, 6] * 20)
    between = time.time()
    late = count(north, influxdb, NORTH, {ODD: 1, "weld": 0.1}, [-100, 200, 20, 80] * 10)
    other = count(south, influxdb, SOUTH, {"weld": 1, "deck": 0.5}, [0, 30] * 20)
    figures = {(NORTH, name): each for name, each in late.items()}
    figures |= {(SOUTH, name): each for name, each in other.items()}
    return SimpleNamespace(influxdb=influxdb, database=database, figures=figures, early=early, between=between)


class View:
    """A dashboard on show for the six hours up to `end`. All its queries are run, and their rows kept by title."""

    def __init__(self, fleet, name, end=None, **chosen):
        fleet.influxdb.start()
        fleet.influxdb.database = fleet.database
        dashboard = json.loads((DASHBOARDS / f"{name}.json").read_text())
        self.panels = {panel["title"]: panel for panel in dashboard["panels"]}
        self._variables = {variable["name"]: variable for variable in dashboard["templating"]["list"]}
        self._end, self._chosen = int((end or time.time()) * 1000), chosen
        queries = {title: panel["targets"][0]["query"] for title, panel in self.panels.items()}
        queries |= {f"@{each['name']}": each["target"]["query"] for each in dashboard["annotations"]["list"]}
        queries |= {f"${name}": each["query"] for name, each in self._variables.items() if each["type"] == "query"}
        self.rows = {title: fleet.influxdb.query(self._expanded(query)) for title, query in queries.items()}

    def _expanded(self, query):
        query = re.sub(r"\$\{(\w+)(:regex)?}", self._value, query)
        span = f"time >= {self._end - 6 * 3_600_000}ms and time <= {self._end}ms"
        return query.replace("$timeFilter", span).replace("$__interval", "20s")

    def _value(self, match):
        name, as_regex = match.groups()
        if name == "__to":
            return str(self._end)
        value = self._chosen.get(name) or self._variables[name]["current"]["value"]
        if value == "$__all":
            return self._variables[name]["allValue"]  # which Grafana never escapes
        if not as_regex:
            return value
        if isinstance(value, str):
            return escaped(value)
        return f"({'|'.join(map(escaped, value))})"

    def column(self, title, name):
        return [row[name] for row in self.rows[title] if row[name] is not None]

    def stat(self, title):
        return self.column(title, title)


def escaped(text):
    return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", text)


def shown(figures):
    columns = {"Life used": "life_used", "Life at this rate": "life_seconds", "Forecast": "forecast_seconds"}
    columns |= {name: name.lower() for name in ("Damage", "Cycles", "Health", "Coverage")}
    return {column: figures[figure] for column, figure in columns.items()}


def test_the_fleet_shows_each_channels_own_figures(fleet):
    view = View(fleet, "fleet")
    assert view.column("$monitor", "value") == [NORTH, SOUTH]
    rows = {(row["monitor"], row["channel"]): row for row in view.rows["Channels, worst first"]}
    assert len(view.rows["Channels, worst first"]) == 4
    for key, figures in fleet.figures.items():
        assert shown(figures).items() <= rows[key].items()
        assert rows[key]["description"] == 'Span "2"'
        assert rows[key]["Alarms"] == (key == (NORTH, ODD))
        assert rows[key]["Of it suspect"] == figures["damage_suspect"] / figures["damage"]
        assert 0 <= rows[key]["Last report"] < 300
    worst = {NORTH: fleet.figures[NORTH, ODD]["life_used"], SOUTH: fleet.figures[SOUTH, "weld"]["life_used"]}
    assert view.stat("Channels") == [4]
    assert view.stat("Most life used") == [worst[NORTH]]
    assert view.stat("Active alarms on channels") == [1]
    assert view.stat("Channels not reporting") == []
    curves = view.rows["Life used, of each monitor's worst channel"]
    assert {row["monitor"]: row["max"] for row in curves if row["max"]} == worst
    curves = view.rows["Cumulative damage by sample time, of each monitor's worst channel"]
    assert {row["monitor"]: row["max"] for row in curves if row["max"]} == pytest.approx(worst)
    sources = sorted((row["monitor"], row["source"], row["malformed"]) for row in view.rows["Sources"])
    assert sources == [(NORTH, "daq", 0), (SOUTH, "daq", 0)]
    (alarm,) = view.rows[ALARMS]
    assert [alarm[key] for key in ("monitor", "channel", "alarm", "active")] == [NORTH, ODD, "worn", True]
    assert alarm["description"] == 'Span "2"'
    assert view.column("@Alarms", "text") == [alarm["text"]]
    assert view.column("@Events", "kind").count("start") == 4


@pytest.mark.parametrize(("chosen", "channels", "alarms"), [([SOUTH], 2, 0), ([NORTH, SOUTH], 4, 1)])
def test_monitors_can_be_chosen(fleet, chosen, channels, alarms):
    view = View(fleet, "fleet", monitor=chosen)
    assert view.stat("Channels") == [channels]
    assert len(view.rows[ALARMS]) == len(view.rows["@Alarms"]) == alarms
    assert {row["monitor"] for rows in view.rows.values() for row in rows if "monitor" in row} == set(chosen)


@pytest.mark.parametrize("name", ["fleet", "channel"])
def test_every_query_has_a_start_that_the_user_can_choose(name):
    """InfluxDB 3 Core refuses a query over more than about three days, and gives one without a start a day."""
    for query in re.findall(r'"query": "((?:SELECT|SHOW).*)"', (DASHBOARDS / f"{name}.json").read_text()):
        assert re.search(r"\$timeFilter|time > \S+ - \$\{(alarm_)?lookback}", query), query


def test_a_dead_monitor_stays_in_sight_and_is_marked(fleet):
    month = 30 * 86400
    view = View(fleet, "fleet", end=time.time() + month)
    assert view.stat("Channels not reporting") == [4]
    assert view.column("Channels, worst first", "Last report") == [pytest.approx(month, abs=300)] * 4
    view = View(fleet, "fleet", end=time.time() + month, lookback="1d")
    assert not view.rows["Channels, worst first"]
    assert view.column(ALARMS, "alarm") == ["worn"]


@pytest.mark.parametrize(("monitor", "channel"), [(NORTH, ODD), (NORTH, "weld"), (SOUTH, "weld")])
def test_a_channel_shows_its_own_figures(fleet, monitor, channel):
    view, figures = View(fleet, "channel", monitor=monitor, channel=channel), fleet.figures[monitor, channel]
    assert view.column("$monitor", "value") == [NORTH, SOUTH]
    assert set(view.column("$channel", "value")) == {name for owner, name in fleet.figures if owner == monitor}
    (latest,) = view.rows["Latest report"]
    assert shown(figures).items() <= latest.items()
    assert view.column("Life used", "life used")[-1] == figures["life_used"]
    assert max(view.column("Stress", "highest")) == figures["stress_max"]
    assert min(view.column("Stress", "lowest")) == figures["stress_min"]
    assert view.column("Remaining life", "at this rate")[-1] == figures["life_seconds"]
    assert 0 < view.column("Damage a day", "damage a day")[-1] <= figures["damage_rate"] * 86400 * 2
    assert view.column("Coverage", "coverage")[-1] == figures["coverage"]
    assert sum(view.column(MATRIX.format("cycles"), "cycles")) == figures["cycles"]
    assert sum(view.column(MATRIX.format("damage"), "damage")) == pytest.approx(figures["damage"], rel=0.15)
    assert view.column("Cumulative damage by sample time", "damage")[-1] == pytest.approx(figures["damage"])
    assert max(view.column("10-minute stress", "highest")) == figures["stress_max"]
    assert min(view.column("10-minute stress", "lowest")) == figures["stress_min"]
    assert 0 < max(view.column("10-minute equivalent range", "equivalent range")) < figures["stress_range"]
    alarms = ["worn"] if channel == ODD else []
    assert view.column(ALARMS, "alarm") == view.column("@Alarms", "alarm") == alarms
    assert view.column("@Events", "kind").count("start") == 1


def test_only_channels_with_an_outlook_are_in_its_table(fleet):
    rows = {(row["monitor"], row["channel"]): row for row in View(fleet, "fleet").rows["Inspections and cracks"]}
    assert rows.keys() == {(NORTH, ODD), (SOUTH, "weld")}
    for key, row in rows.items():
        assert row["Reliability index"] == fleet.figures[key]["reliability_index"] > 0
        assert row["Crack depth"] == fleet.figures[key]["crack_depth"] > 0.5
    view, figures = View(fleet, "channel", monitor=NORTH, channel=ODD), fleet.figures[NORTH, ODD]
    assert view.column("Inspections and cracks", "inspection_note") == [figures["inspection_note"]]
    assert view.column("Probability of failure", "probability")[-1] == figures["failure_probability"]
    assert view.column("Crack depth", "depth")[-1] == figures["crack_depth"]
    assert view.column("Largest range and fatigue threshold", "largest range")[-1] == figures["largest_range"] == 300


def test_suspects_are_set_apart(fleet, tmp_path):
    fleet.influxdb.start()
    fleet.influxdb.database = database = f"{fleet.database}_suspects"
    sine = [round(30 * math.sin(index / 3), 2) for index in range(600)]
    figures = count(Site(tmp_path), fleet.influxdb, SOUTH, {"weld": 1}, [*sine[:300], 400, *sine[301:]])["weld"]
    own = SimpleNamespace(influxdb=fleet.influxdb, database=database)
    share = figures["damage_suspect"] / figures["damage"]
    assert 0.5 < share < 1
    assert View(own, "fleet").column("Channels, worst first", "Of it suspect") == [pytest.approx(share)]
    lives = View(own, "channel", monitor=SOUTH, channel="weld").column(
        "Remaining life", "at this rate, without suspects"
    )
    assert lives[-1] == figures["life_seconds_without_suspects"] > 2 * figures["life_seconds"]


def test_the_matrix_is_one_snapshot_though_its_grid_has_changed(fleet):
    for end, figures, largest in (fleet.between, fleet.early[ODD], 10), (None, fleet.figures[NORTH, ODD], 300):
        view = View(fleet, "channel", end, monitor=NORTH, channel=ODD)
        cells = view.rows[MATRIX.format("cycles")]
        assert len({cell["time"] for cell in cells}) == 1
        assert len({(cell["range"], cell["mean"]) for cell in cells}) == len(cells) > 1
        assert sum(cell["cycles"] for cell in cells) == figures["cycles"]
        assert max(cell["range"] for cell in cells) == pytest.approx(largest, rel=0.07)
        assert view.column("Latest report", "Damage") == [figures["damage"]]


def test_an_alarm_leaves_the_table_once_it_is_cleared_and_acknowledged(fleet):
    influxdb, start = fleet.influxdb, int(time.time()) - 86400
    influxdb.database = fleet.database
    for step, (active, acknowledged, showing) in enumerate([(1, 0, 1), (0, 0, 1), (0, 1, 0), (1, 1, 1), (0, 1, 0)]):
        fields = f'text="{step}",severity="critical",active={bool(active)},acknowledged={bool(acknowledged)}'
        point = f"fatigue_alarm,monitor=old,alarm=storage {fields} {(start + step) * 10**9}"
        build_opener(ProxyHandler({})).open(f"{influxdb.url}/write?db={fleet.database}", point.encode()).close()
        view = View(fleet, "channel", start + step + 0.5, monitor="old", channel="any")
        assert view.column(ALARMS, "text") == [str(step)] * showing
        assert len(view.rows["@Alarms"]) == step + 1
    influxdb.query("DROP SERIES WHERE monitor = 'old'")


@pytest.mark.parametrize("name", ["fleet", "channel"])
def test_each_column_that_a_panel_names_is_in_its_rows(fleet, name):
    view = View(fleet, name, time.time() + 600, monitor=NORTH, channel=ODD)
    for title, panel in view.panels.items():
        named = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
        named |= {order["displayName"] for order in panel["options"].get("sortBy", [])}
        for options in (step["options"] for step in panel.get("transformations", [])):
            named |= {*options.get("indexByName", []), *(options[key] for key in options if key.endswith("Field"))}
        assert named <= {*view.rows[title][0], "Time", "range\\mean"}, title
