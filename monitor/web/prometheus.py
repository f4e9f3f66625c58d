"""A status in Prometheus's text format."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from monitor.words import OUTLOOK_NOTES, OUTLOOK_PENDING

_GROUPS = {"channel": "fatigue", "source": "fatigue_source", "output": "fatigue_output"}
_DATES = "inspection_date", "crack_date"  # as seconds since 1970
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})


def exposition(status: Mapping[str, Any], *, progress: bool) -> str:
    families: defaultdict[str, list[str]] = defaultdict(list)

    def add(prefix: str, values: Mapping[str, Any], **labels: str) -> None:
        labels = {"monitor": status["monitor"]} | labels
        text = ",".join(f'{label}="{value.translate(_ESCAPES)}"' for label, value in labels.items())
        for key, number in values.items():
            if isinstance(number, int | float):
                families[f"{prefix}_{key}"].append(f"{prefix}_{key}{{{text}}} {float(number)!r}\n")

    add("fatigue", {"progress": progress})
    for label, prefix in _GROUPS.items():
        for name, values in status[f"{label}s"].items():
            add(prefix, values, **{label: name})
    for name, figures in status["channels"].items():
        add("fatigue_channel", {"info": 1}, channel=name, description=figures.get("description") or "")
        dates = {key: datetime.fromisoformat(figures[key]).timestamp() for key in _DATES if figures.get(key)}
        add("fatigue", dates, channel=name)
        if notes := [figures[key] for key in OUTLOOK_NOTES if figures.get(key)]:
            add("fatigue", {"outlook_outdated": any(note.startswith(OUTLOOK_PENDING) for note in notes)}, channel=name)
    for name, health in status["sources"].items():
        if dated_by := health.get("dated_by"):
            add("fatigue_source", {"dated_by": 1}, source=name, dated_by=dated_by)
    for alarm in status["alarms"]:
        add("fatigue_alarm", alarm, channel=alarm["channel"], alarm=alarm["name"], severity=alarm["severity"])
    return "".join(f"# TYPE {name} gauge\n{''.join(lines)}" for name, lines in families.items())
