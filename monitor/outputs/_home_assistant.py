"""Home Assistant's MQTT discovery: the retained configs that a monitor has to publish. No I/O."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from monitor.words import OUTLOOK, described

BIRTH = "homeassistant/status"  # a setting apart: it stays this when the discovery prefix is changed

_MEASURED = {"state_class": "measurement"}
_PERCENT = _MEASURED | {"unit_of_measurement": "%", "suggested_display_precision": 2}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_DAYS = _MEASURED | {"unit_of_measurement": "d", "device_class": "duration", "suggested_display_precision": 0}

# The figure: its name, its state as an expression in `value`, and further keys.
_SENSORS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "life_used": ("life used", "value * 100", _PERCENT),
    "life_seconds": ("remaining life", "value / 86400", _DAYS),
    "damage": ("damage", "value", _MEASURED),
    "cycles": ("cycles", "value", {"state_class": "total"}),  # not total_increasing: a void takes cycles back
    "stress_range": ("stress range", "value", _MEASURED | {"unit_of_measurement": "MPa"}),
    "coverage": ("coverage", "value * 100", _PERCENT | _DIAGNOSTIC),
    "health": ("health", "value", _DIAGNOSTIC),
    "failure_probability": ("probability of failure", "value * 100", _PERCENT | {"suggested_display_precision": 4}),
    "reliability_index": ("reliability index", "value", _MEASURED | {"suggested_display_precision": 2}),
    "inspection_date": ("inspection due", "value", {"device_class": "timestamp"}),
    "crack_depth": (
        "crack depth",
        "value",
        _MEASURED | {"unit_of_measurement": "mm", "suggested_display_precision": 2},
    ),
    "crack_date": ("critical depth reached", "value", {"device_class": "timestamp"}),
}


class Discovery:
    """For one connection. `pending` holds the payload to retain on each topic; an empty one withdraws an entity."""

    def __init__(self, root: str, monitor: str, prefix: str) -> None:
        self._root, self._monitor, self._prefix = root, monitor, prefix
        self._node = f"fatigue_{_digest(monitor, prefix)}"
        self._births = sorted({BIRTH, f"{root}/status"})
        self.subscriptions = [*self._births, f"{root}/+/{self._node}/+/config"]
        self.pending: dict[str, bytes] = {}
        self._channels: dict[str, tuple[str, list[str]]] | None = None  # each as it is shown, and its figures
        self._configs: dict[str, bytes] = {}
        self._retained: set[str] = set()  # also from earlier runs, of which only the broker knows

    def set_channels(self, channels: Mapping[str, Mapping[str, Any]]) -> None:
        """As a status has them."""
        shown = {
            name: (
                described(name, own.get("description")),
                [key for key in _SENSORS if key in own or key not in OUTLOOK],
            )
            for name, own in channels.items()
        }
        if shown != self._channels:
            self._channels, self._configs = shown, dict(self._entities(shown))
            self.pending = self._configs | dict.fromkeys(self._retained - self._configs.keys(), b"")

    def on_message(self, topic: str, payload: object) -> None:
        if topic in self._births:
            if payload == b"online":
                self.pending |= self._configs
        elif not payload:
            self._retained.discard(topic)
        else:
            self._retained.add(topic)
            if self._channels is not None and topic not in self._configs:
                self.pending[topic] = b""

    def _entities(self, channels: dict[str, tuple[str, list[str]]]) -> Iterator[tuple[str, bytes]]:
        problem = {"device_class": "problem"}
        yield self._entity("binary_sensor", "alarm", "Alarm", _any_alarm(""), problem)
        for channel, (label, figures) in channels.items():
            key, literal = _digest(channel), ascii(channel)  # Jinja reads a string's escapes as Python does
            template = _any_alarm(f" | selectattr('channel', 'eq', {literal})")
            yield self._entity("binary_sensor", f"{key}_alarm", f"{label} alarm", template, problem)
            for figure in figures:
                name, state, keys = _SENSORS[figure]
                template = (
                    f"{{% set value = value_json['channels'].get({literal}, {{}}).get('{figure}') %}}"
                    f"{{{{ none if value is none else {state} }}}}"  # Home Assistant shows "None" as unknown
                )
                yield self._entity("sensor", f"{key}_{figure}", f"{label} {name}", template, keys)

    def _entity(self, component: str, key: str, name: str, template: str, keys: dict[str, Any]) -> tuple[str, bytes]:
        config = keys | {
            "name": name,
            "unique_id": f"{self._node}_{key}",
            "state_topic": f"{self._prefix}/status",
            "value_template": template,
            "availability_topic": f"{self._prefix}/availability",
            "device": {"identifiers": [self._node], "name": self._monitor, "model": "fatigue-monitor"},
            "origin": {"name": "fatigue-monitor"},
        }
        return f"{self._root}/{component}/{self._node}/{key}/config", json.dumps(config).encode()


def _any_alarm(condition: str) -> str:
    return f"{{{{ 'ON' if value_json['alarms'] | selectattr('active'){condition} | list else 'OFF' }}}}"


def _digest(*names: str) -> str:
    """An id may hold only letters, digits, _ and -, and a slug would make one of "a b" and "a/b"."""
    return hashlib.sha256(json.dumps(names).encode()).hexdigest()[:16]
