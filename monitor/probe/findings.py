"""The figures of a probe, for each signal and channel. An unknown figure is None."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.residuals import disagreement
from monitor.probe.listening import Observation, Trace
from monitor.probe.noise import gate, noise
from monitor.settings.live_channel import LiveChannelSettings
from monitor.words import finite

SHORTEST_TIMING = 0.5  # seconds
COARSE_CLOCK = 10.0  # seconds; over less, times that are rounded to seconds would mislead


def findings(observation: Observation, channels: Mapping[str, LiveChannelSettings]) -> dict[str, Any]:
    names = [name for _, name in observation.traces]
    labels = {
        (origin, name): name if origin in ("", name) or names.count(name) == 1 else f"{origin}/{name}"
        for origin, name in observation.traces
    }
    inputs = {
        inputs.gauges[0].channel: [(each.origin or "", each.name or "") for each in inputs.gauges]
        for inputs in observation.channels
    }
    received = {channel: keys for channel, keys in inputs.items() if all(key in labels for key in keys)}
    return {
        "seconds": observation.seconds,
        "signals": {
            labels[key]: _signal(key[0], trace, observation.live)
            for key, trace in observation.traces.items()
            if observation.live or not np.isnan(_readings(trace)).all()  # a replay keeps places for times and text
        },
        "channels": {
            name: {"signal": ", ".join(labels[key] for key in keys)}
            | _channel(channels[name], [observation.traces[key] for key in keys])
            for name, keys in received.items()
        },
        "unheard_channels": [name for name in channels if name not in received],
        "descriptions": {name: each.description for name, each in channels.items()},
        "malformed": observation.health.malformed,
        "repeats": observation.health.repeats,
        "dropped": observation.health.dropped,
        "warnings": observation.warnings,
    }


def _readings(trace: Trace) -> Floats:
    return np.concatenate(trace.blocks)


def _signal(origin: str, trace: Trace, live: bool) -> dict[str, Any]:
    readings = _readings(trace)
    good = readings[np.isfinite(readings)]
    with np.errstate(all="ignore"):  # bytes read in the wrong format can be any float
        mean = finite(float(good.mean())) if len(good) else None
    return {
        "origin": origin or None,
        "position": trace.position,
        "unit": trace.unit,
        "samples": trace.samples,
        "without_value": len(readings) - len(good),
        "gaps": trace.gaps,
        "rate": _rate(trace, live),
        "stated_rate": trace.stated_rate,
        "min": float(good.min()) if len(good) else None,
        "mean": mean,
        "max": float(good.max()) if len(good) else None,
    } | _noise(good, 1.0)


def _channel(settings: LiveChannelSettings, traces: list[Trace]) -> dict[str, Any]:
    """In MPa, before any filter. If it has planes, of the noisiest."""
    columns = [_readings(trace) for trace in traces]
    readings = np.column_stack([column[: min(map(len, columns))] for column in columns])
    planes = settings.planes()
    least, most = np.transpose([gauge.valid for gauge in planes[0].calibrations])
    good = readings[((least <= readings) & (readings <= most)).all(axis=1)]
    noises = [_noise(good @ (plane.weights or [1.0]), abs(plane.mpa_per_unit)) for plane in planes.values()]
    noisiest = max(noises, key=lambda each: each["noise"] or 0.0)
    found: dict[str, Any] = {"rejected": len(readings) - len(good), "gate": settings.gate} | noisiest
    if (ring := settings.ring_gauges) and ring.has_residual:
        found["disagreement"] = disagreement(ring, planes[0].calibrations[0], good.T * settings.mpa_per_unit)
    return found


def _noise(readings: Floats, factor: float) -> dict[str, float | None]:
    with np.errstate(all="ignore"):  # bytes read in the wrong format can be any float
        sigma = noise(readings)
    sigma = None if sigma is None else finite(sigma * factor)
    return {"noise": sigma, "suggested_gate": None if sigma is None else gate(sigma)}


def _rate(trace: Trace, live: bool) -> float | None:
    """A block is stamped by the sender with its first sample's time, but arrives after its last."""
    (first, arrived, sent), (last, last_arrived, last_sent) = trace.marks[0], trace.marks[-1]
    if sent is not None and last_sent is not None:
        span = last_sent - sent
        if span >= COARSE_CLOCK or (span > 0 and not (float(sent).is_integer() and float(last_sent).is_integer())):
            return (trace.samples - last) / span
    return (
        (trace.samples - first) / (last_arrived - arrived)
        if live and last_arrived - arrived >= SHORTEST_TIMING
        else None
    )
