"""Writes the dashboards: python deploy/grafana/generate.py [FOLDER]"""

import json
import sys
from pathlib import Path

from parts import (
    Json,
    annotation,
    duration_variable,
    graph,
    laid_out,
    matrix,
    stat,
    steps,
    table,
    tag_variable,
    transformation,
    words,
)

SILENT_SECONDS = 300
WITHOUT_SUSPECTS = "Undecided suspects are left out where their ranges would hide all others."

# Names go into regular expressions, the one place for which Grafana escapes all that InfluxQL needs.
MONITOR = '"monitor" =~ /^${monitor:regex}$/'
CHANNEL = MONITOR + ' AND "channel" =~ /^${channel:regex}$/'
CHANNEL_OR_ITS_MONITOR = MONITOR + """ AND ("channel" =~ /^${channel:regex}$/ OR "channel" = '')"""
PLANES = MONITOR + ' AND "channel" =~ /^${channel:regex}(@[0-9]+)?$/'  # a rosette has statistics for each plane

# The present is the end of the time range. Its start does not count, or a dead monitor would drop out of sight.
LATELY = "time > ${__to}ms - ${lookback} AND time <= ${__to}ms"
NOW = "${__to} / 1000"
NEWEST = "ORDER BY time DESC LIMIT"  # whole points: last() would reach back for a figure that is now unknown

LIFE_USED = {"unit": "percentunit"} | steps("green", orange=0.5, red=0.8)
FIGURES: dict[str, tuple[str, Json]] = {
    "Life used": ('"life_used"', LIFE_USED),
    "Life at this rate": ('"life_seconds"', {"unit": "s"}),
    "Forecast": ('"forecast_seconds"', {"unit": "s"}),
    "Damage": ('"damage"', {"unit": "sci", "decimals": 2}),
    "Of it suspect": (
        '"damage_suspect" / "damage"',
        {"unit": "percentunit", "decimals": 0} | steps("green", orange=0.1),
    ),
    "Cycles": ('"cycles"', {"unit": "locale"}),
    "Health": ('"health"', words("orange", ok="green")),
    "Coverage": ('"coverage"', {"unit": "percentunit"} | steps("orange", green=0.95)),
    "Alarms": ('"alarms"', steps("green", red=1)),
    "Last report": (f'{NOW} - "reported"', {"unit": "s", "decimals": 0} | steps("green", red=SILENT_SECONDS)),
}
COLUMNS = ", ".join(f'{column} AS "{name}"' for name, (column, _) in FIGURES.items())
LOOKS = {name: look for name, (_, look) in FIGURES.items()}
OUTLOOK: dict[str, tuple[str, Json]] = {  # only channels with `inspection` or `crack` have these
    "Probability of failure": ('"failure_probability"', {"unit": "sci", "decimals": 1}),
    "Reliability index": ('"reliability_index"', {"unit": "none", "decimals": 2}),
    "Inspection in": ('"inspection_seconds"', {"unit": "s"} | steps("red", text=1)),
    "Inspection date": ('"inspection_date"', {}),
    "Crack depth": ('"crack_depth"', {"unit": "suffix:mm", "decimals": 2}),
    "Critical depth in": ('"crack_seconds"', {"unit": "s"} | steps("red", text=1)),
    "Critical depth date": ('"crack_date"', {}),
}


def outlook(where: str, *notes: str) -> Json:
    """The inner query keeps the newest report, so a key that was removed does not go on showing."""
    fields = ", ".join([*(column for column, _ in OUTLOOK.values()), *(f'"{note}"' for note in notes)])
    columns = ", ".join(
        [*(f'{column} AS "{name}"' for name, (column, _) in OUTLOOK.items()), *(f'"{note}"' for note in notes)]
    )
    groups = 'GROUP BY "monitor", "channel"'
    newest = f'SELECT "reported", {fields} FROM "fatigue" WHERE {where} AND {LATELY} {groups} {NEWEST} 1'
    configured = '"failure_probability" >= 0 OR "crack_depth" >= 0'
    query = f"SELECT {columns} FROM ({newest}) WHERE {configured} {groups} ORDER BY time DESC"
    looks = {name: look for name, (_, look) in OUTLOOK.items()}
    looks |= {note: {"custom.minWidth": 300, "custom.inspect": True} for note in notes}
    return table(
        "Inspections and cracks",
        query,
        looks,
        "Probability of failure",
        "–",
        transformations=in_order("monitor", "channel", *OUTLOOK, *notes, without_time=True),
        description="For channels with `inspection` or `crack`. These are estimates, on the assumptions in the notes.",
    )


def of_channels(title: str, field: str, summary: str, look: Json, nothing: str, where: str = "", **rest: str) -> Json:
    """A summary of the latest value of a field, over all channels."""
    latest = f'SELECT last("{field}") AS "latest" FROM "fatigue" WHERE {MONITOR} AND {LATELY}'
    query = f'SELECT {summary}("latest") AS "{title}" FROM ({latest} GROUP BY "monitor", "channel"){where}'
    return stat(title, query, {title: look}, nothing, **rest)


def over_time(columns: str, where: str = CHANNEL, groups: str = "") -> str:
    return (
        f'SELECT {columns} FROM "fatigue" WHERE {where} AND $timeFilter GROUP BY time($__interval){groups} fill(null)'
    )


def by_sample_time(title: str, columns: str, unit: str, alias: str = "$tag_channel $col", **rest: str) -> Json:
    """Of the 10-minute statistics. Unlike the reports, they show late and imported samples at their own time."""
    groups = 'GROUP BY time($__interval), "channel" fill(null)'
    query = f'SELECT {columns} FROM "fatigue_statistics" WHERE {PLANES} AND $timeFilter {groups}'
    return graph(title, query, unit, alias, **rest) | {"interval": "10m"}


def in_order(*names: str, without_time: bool = False) -> list[Json]:
    """Tags come in no fixed order."""
    order = {name: index for index, name in enumerate(names)}
    return [transformation("organize", indexByName=order, excludeByName={"Time": without_time})]


def open_alarms(where: str) -> Json:
    """With a look-back of its own: a change is rare, and an alarm may have been active for years."""
    groups = 'GROUP BY "monitor", "channel", "alarm"'
    fields = '"description", "severity", "active", "acknowledged"'
    since = LATELY.replace("lookback", "alarm_lookback")
    latest = f'SELECT last("text") AS "text", {fields} FROM "fatigue_alarm" WHERE {where} AND {since}'
    query = f'SELECT {fields}, "text" FROM ({latest} {groups}) WHERE "active" = true OR "acknowledged" = false {groups}'
    looks = {"severity": words("blue", warning="orange", critical="red"), "text": {"custom.minWidth": 500}}
    order = in_order("Time", "monitor", "channel", "description", "alarm", "severity", "active", "acknowledged", "text")
    return table("Alarms, active or unacknowledged", query, looks, "Time", "none", transformations=order)


def sources() -> Json:
    fields = "connected", "lag", "reconnects", "malformed", "unmatched", "dropped", "error"
    columns = ", ".join(f'"{field}"' for field in fields)
    query = (
        f'SELECT {columns} FROM "fatigue_source" WHERE {MONITOR} AND {LATELY} GROUP BY "monitor", "source" {NEWEST} 1'
    )
    looks = {"Time": {"unit": "dateTimeFromNow"}, "connected": words("red", true="green"), "lag": {"unit": "s"}}
    order = in_order("monitor", "source", "Time", *fields)
    return table("Sources", query, looks, "dropped", "–", transformations=order)


def lifetime_matrix(figure: str, unit: str, description: str) -> Json:
    # A snapshot is 256 points with one time. So cells of an earlier grid cannot mix in.
    newest = (
        f'SELECT "range", "mean", "cycles", "damage" FROM "fatigue_matrix" WHERE {CHANNEL} AND {LATELY} {NEWEST} 256'
    )
    axes = ", ".join(f'round("{axis}" * 1000) / 1000 AS "{axis}"' for axis in ("range", "mean"))
    query = f'SELECT {axes}, "{figure}" FROM ({newest}) WHERE "cycles" > 0 ORDER BY time DESC'
    title = f"Lifetime {figure}, by stress range (rows) and mean (columns) in MPa"
    return matrix(title, query, figure, unit, description=f"{description} {WITHOUT_SUSPECTS}")


def changes(where: str) -> list[Json]:
    """Grafana takes the column that is neither text nor tag for the title."""
    alarms = f'SELECT "text", "severity", "alarm" FROM "fatigue_alarm" WHERE {where} AND $timeFilter {NEWEST} 500'
    events = f'SELECT "text", "kind", "monitor" FROM "fatigue_event" WHERE {where} AND $timeFilter {NEWEST} 500'
    return [annotation("Alarms", "red", alarms, "severity"), annotation("Events", "blue", events, "kind", enable=False)]


def dashboard(name: str, variables: list[Json], where: str, panels: list[Json]) -> Json:
    source = {"type": "datasource", "name": "datasource", "label": "Data source", "query": "influxdb", "refresh": 1}
    slower = "is left out. A longer time is slower."
    lookbacks = [
        duration_variable("lookback", "Heard within", f"What has been silent for longer {slower}", "90d"),
        duration_variable("alarm_lookback", "Alarms within", f"An alarm that last changed earlier {slower}", "3650d"),
    ]
    link = {"type": "dashboards", "title": "Fatigue", "tags": ["fatigue-monitor"], "keepTime": True}
    link |= {"asDropdown": False, "includeVars": False, "targetBlank": False, "icon": "dashboard", "tooltip": ""}
    return {
        "uid": f"fatigue-{name}",
        "title": f"Fatigue: {name}",
        "tags": ["fatigue-monitor"],
        "schemaVersion": 39,
        "time": {"from": "now-6h", "to": "now"},
        "refresh": "1m",
        "graphTooltip": 1,
        "links": [link],
        "templating": {"list": [source, *lookbacks, *variables]},
        "annotations": {"list": changes(where)},
        "panels": panels,
    }


def fleet() -> Json:
    url = (
        "/d/fatigue-channel?${datasource:queryparam}&${lookback:queryparam}&${alarm_lookback:queryparam}"
        "&${__url_time_range}"
        "&var-monitor=${__data.fields.monitor:percentencode}&var-channel=${__data.fields.channel:percentencode}"
    )
    channels = table(
        "Channels, worst first",
        f'SELECT {COLUMNS}, "description" FROM "fatigue" WHERE {MONITOR} AND {LATELY}'
        f' GROUP BY "monitor", "channel" {NEWEST} 1',
        LOOKS | {"channel": {"links": [{"title": "Open the channel", "url": url}]}},
        "Life used",
        "–",
        transformations=in_order("monitor", "channel", "description", *FIGURES, without_time=True),
    )
    silent = f' WHERE "latest" < {NOW} - {SILENT_SECONDS}'
    summaries = [
        of_channels("Channels", "reported", "count", {"unit": "none"}, "0"),
        of_channels("Most life used", "life_used", "max", LIFE_USED, "–"),
        of_channels("Active alarms on channels", "alarms", "sum", LOOKS["Alarms"], "–"),
        of_channels("Channels not reporting", "reported", "count", steps("green", red=1), "0", silent),
    ]
    worst = over_time('max("life_used")', MONITOR, ', "monitor"')
    added = (
        f'SELECT cumulative_sum(sum("damage")) FROM "fatigue_statistics" WHERE {MONITOR} AND $timeFilter'
        ' GROUP BY time($__interval), "monitor", "channel"'
    )
    most = f'SELECT max("cumulative_sum") FROM ({added}) WHERE $timeFilter GROUP BY time($__interval), "monitor"'
    cumulative = graph("Cumulative damage by sample time, of each monitor's worst channel", most, "sci", "$tag_monitor")
    panels = laid_out(
        (4, summaries),
        (12, [channels]),
        (7, [open_alarms(MONITOR)]),
        (7, [outlook(MONITOR)]),
        (9, [graph("Life used, of each monitor's worst channel", worst, "percentunit", "$tag_monitor"), sources()]),
        (9, [cumulative | {"interval": "10m"}]),
    )
    everyone = {"multi": True, "includeAll": True, "allValue": ".*", "current": {"text": "All", "value": "$__all"}}
    return dashboard("fleet", [tag_variable("monitor", **everyone)], MONITOR, panels)


def channel() -> Json:
    present = f'SELECT {COLUMNS} FROM "fatigue" WHERE {CHANNEL} AND {LATELY} {NEWEST} 1'
    described = f'SELECT "description" FROM "fatigue" WHERE {CHANNEL} AND {LATELY} {NEWEST} 1'
    lives = {"at this rate": "life", "forecast": "forecast", "5%": "forecast_low", "95%": "forecast_high"}
    life = ", ".join(f'last("{field}_seconds") AS "{name}"' for name, field in lives.items())
    life += ', last("life_seconds_without_suspects") AS "at this rate, without suspects"'
    stress = 'max("stress_max") AS "highest", min("stress_min") AS "lowest"'
    ranges = 'last("largest_range") AS "largest range", last("threshold") AS "threshold"'
    extremes = 'max("max_mpa") AS "highest", mean("mean_mpa") AS "mean", min("min_mpa") AS "lowest"'
    scatter = 'max("equivalent_range_mpa") AS "equivalent range", max("std_mpa") AS "standard deviation"'
    statistics = [
        by_sample_time(
            "Cumulative damage by sample time",
            'cumulative_sum(sum("damage")) AS "damage"',
            "sci",
            description="From the start of the time range, and without any initial damage.",
        ),
        by_sample_time("10-minute stress", extremes, "suffix:MPa"),
        by_sample_time(
            "10-minute equivalent range",
            scatter,
            "suffix:MPa",
            description="For 600 cycles, on the curve's first slope. A long view shows the largest of several.",
        ),
    ]
    panels = laid_out(
        (3, [stat("Description", described, {"description": {}}, "none")]),
        (4, [stat("Latest report", present, LOOKS, "unknown")]),
        (
            9,
            [
                graph("Life used", over_time('last("life_used") AS "life used"'), "percentunit"),
                graph("Stress", over_time(stress), "suffix:MPa"),
            ],
        ),
        (
            8,
            [
                graph("Remaining life", over_time(life), "s"),
                graph("Damage a day", over_time('mean("damage_rate") * 86400 AS "damage a day"'), "sci"),
                graph("Coverage", over_time('last("coverage") AS "coverage"'), "percentunit"),
            ],
        ),
        (9, statistics),
        (4, [outlook(CHANNEL, "inspection_note", "crack_note")]),
        (
            8,
            [
                graph("Probability of failure", over_time('last("failure_probability") AS "probability"'), "sci"),
                graph("Crack depth", over_time('last("crack_depth") AS "depth"'), "suffix:mm"),
                graph("Largest range and fatigue threshold", over_time(ranges), "suffix:MPa"),
            ],
        ),
        (6, [open_alarms(CHANNEL_OR_ITS_MONITOR)]),
        (17, [lifetime_matrix("cycles", "short", "Sent every 5 minutes. Empty rows and columns are left out.")]),
        (17, [lifetime_matrix("damage", "sci", "Computed at the class midpoints, so the sum is not the total.")]),
    )
    variables = [tag_variable("monitor"), tag_variable("channel", MONITOR)]
    return dashboard("channel", variables, CHANNEL_OR_ITS_MONITOR, panels)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "dashboards"
    for make in fleet, channel:
        (folder / f"{make.__name__}.json").write_text(json.dumps(make(), indent=2) + "\n")
