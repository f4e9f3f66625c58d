"""The settings that give a damage figure its meaning. Totals on different ones never mix in silence."""

import json
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from monitor.conditioning.filters import ORDERS, Cutoffs
from monitor.counting import DamageCounter
from monitor.fatigue.curves import curve
from monitor.fatigue.mean_stress import mean_stress
from monitor.fatigue.piecewise import Curve
from monitor.settings.bridge import BRIDGE_KEYS
from monitor.settings.channel import ChannelSettings
from monitor.settings.live_channel import LiveChannelSettings

Assessment = dict[str, Any]
"""The assessment settings of a plane, as they are stored."""

DAMAGE_KEYS = {"curve", "gate", "quantize", "scf", "mean_stress", "gamma_ff", "gamma_mf"}
"""The keys that act on the stress once it is known. Every other key is the calibration."""

SCALING = {"mpa_per_unit", "nonlinearity"}
"""The keys of the calibration that can be corrected in retrospect. A bridge's non-linearity follows its gain."""

RING = {"ring", "ring_weights"}
"""They act through each plane's `weights`. Some planes' may stay the same, but all must begin a revision together."""

INPUT = "input"
"""The key of the latest change of `source` or `signal`. Settings that have not been through an engine lack it."""

WRITTEN = "written"
"""The keys behind `mpa_per_unit`, as they were written. They only put a change into words, and format 1 lacks them."""

_FACTORS = "unit", "modulus", "scale", "poisson", *BRIDGE_KEYS
_UNWRITTEN = {key: ChannelSettings.model_fields[key].default for key in _FACTORS}
_FOLLOW_THE_FACTORS = {"mpa_per_unit", "bridge", "nonlinearity"}
_WORDS = {"ring_weights": "weights", "mpa_per_unit": "the calibration (in MPa for a reading of 1)"}


def assessment_of(settings: ChannelSettings) -> Assessment:
    """As JSON. A key that is absent or None is a feature that is not used."""
    optional = _calibration(settings) | {
        "mean_stress": settings.mean_stress and settings.mean_stress.describe(),
        "gamma_ff": settings.gamma_ff != 1 and settings.gamma_ff,
        "gamma_mf": settings.gamma_mf != 1 and settings.gamma_mf,
    }
    return {key: value for key, value in optional.items() if value} | {
        "curve": settings.curve.describe(),
        "gate": settings.gate,
        "quantize": [settings.classes, *settings.span] if settings.quantize and settings.span else None,
        "scf": settings.scf,
        "mpa_per_unit": float(f"{settings.nominal_mpa_per_unit:.12g}"),
        WRITTEN: {key: value for key in _FACTORS if (value := getattr(settings, key)) != _UNWRITTEN[key]},
    }


def _calibration(settings: ChannelSettings) -> Assessment:
    def rounded(numbers: Iterable[float]) -> list[float]:
        return [float(f"{number:.12g}") for number in numbers]

    thermal = settings.thermal
    rosette = isinstance(settings, LiveChannelSettings) and settings.rosette and [settings.rosette, settings.plane_step]
    ring = settings.ring_gauges
    return {
        "bridge": settings.bend and settings.bridge,  # a linear one is only a factor
        "nonlinearity": rounded([settings.bend])[0],
        "zero": any(settings.zero) and rounded(settings.zero),
        "weights": rounded(settings.weights or ()),
        "rosette": rosette,
        "ring": ring and rounded(ring.angles),
        "ring_weights": ring and set(ring.weights) != {1} and rounded(ring.weights),
        "plane_step": ring and isinstance(settings, LiveChannelSettings) and settings.plane_step,
        "temperature": thermal and {"apparent": rounded(thermal.coefficients), "reference": thermal.reference},
        "lowpass": settings.lowpass,
        "highpass": settings.highpass,
        INPUT: isinstance(settings, LiveChannelSettings) and settings.change_of_input,
    }


def plane_angles(assessment: Assessment) -> range:
    """Those of all the planes of its channel. Empty for a channel that has none."""
    if "ring" in assessment:
        return range(0, 360, assessment["plane_step"])
    return range(0, 180, assessment["rosette"][1]) if assessment.get("rosette") else range(0)


def cutoffs_of(assessment: Assessment) -> Cutoffs:
    return {kind: assessment[kind] for kind in ORDERS if kind in assessment}


def tare_of(assessment: Assessment) -> float:
    """In MPa. The key is in the unit read, so that it follows a corrected factor."""
    return float(assessment.get("tare", 0.0) * assessment["mpa_per_unit"] * assessment["scf"])


def damage_settings(assessment: Assessment) -> dict[str, Any]:
    """What a counter needs of them, under the names of a channel's settings."""
    keys = {"curve": _curve_of(json.dumps(assessment["curve"])), "gate": assessment["gate"]}
    keys["quantize"] = bool(assessment["quantize"])
    keys |= {key: assessment.get(key, 1.0) for key in ("gamma_ff", "gamma_mf")}
    keys["mean_stress"] = mean_stress(assessment["mean_stress"]) if assessment.get("mean_stress") else None
    if assessment["quantize"]:
        classes, *span = assessment["quantize"]
        keys |= {"classes": classes, "span": tuple(span)}
    return keys


@lru_cache
def _curve_of(text: str) -> Curve:
    """Many channels have the same."""
    return curve(json.loads(text))


def settings_of(assessment: Assessment, plane: LiveChannelSettings) -> LiveChannelSettings | None:
    """A plane's settings as they were in some revision. None if more was different than can be put back."""
    factor = assessment["scf"] * assessment["mpa_per_unit"] / plane.nominal_mpa_per_unit
    old = damage_settings(assessment) | {
        "scf": assessment["scf"] if math.isclose(factor, assessment["scf"], rel_tol=1e-11) else factor
    }
    changed = set(differences(assessment, assessment_of(plane))) - DAMAGE_KEYS - SCALING - RING - {INPUT}
    restorable = {
        "zero": tuple(assessment.get("zero", [0.0])),
        "weights": tuple(assessment.get("weights", ())) or None,
        "lowpass": assessment.get("lowpass"),
        "highpass": assessment.get("highpass"),
    }
    if changed - restorable.keys() or len(restorable["weights"] or [1]) != len(plane.weights or [1]):
        return None
    return plane.model_copy(update=old | {key: restorable[key] for key in changed})


def counter_for(settings: ChannelSettings, **options: Any) -> DamageCounter:
    keys = {key: getattr(settings, key) for key in ("gate", "mean_stress", "classes", "span", "quantize")}
    return DamageCounter(settings.design_curve, **keys, **options)


def counter_on(assessment: Assessment, **options: Any) -> DamageCounter:
    keys = damage_settings(assessment)
    keys["curve"] = keys["curve"].factored(keys.pop("gamma_ff") * keys.pop("gamma_mf"))
    return DamageCounter(**options | keys)


def differences(old: Assessment, new: Assessment) -> list[str]:
    """The keys that differ. A tare is no setting, and is not among them."""
    ignored = {"tare", WRITTEN} if INPUT in new else {"tare", WRITTEN, INPUT}
    return [key for key in new | old if key not in ignored and old.get(key) != new.get(key)]


def alike(one: Assessment, other: Assessment) -> bool:
    """Equal in all that bears on a figure, the tare too."""
    return one is other or one | {WRITTEN: None} == other | {WRITTEN: None}


def describe_change(old: Assessment, new: Assessment) -> str:
    """Under the names of the configuration's keys, where those are known."""
    keys, texts = differences(old, new), []
    if {"weights", *_FOLLOW_THE_FACTORS} & set(keys) and (text := _change_of_factors(old, new)):
        keys, texts = [key for key in keys if key not in _FOLLOW_THE_FACTORS], [text]
    if RING & set(keys):  # the weights of a plane only follow from these
        keys = [key for key in keys if key != "weights"]
    texts += [new[key][1] if key == INPUT else _from_to(key, old.get(key), new.get(key)) for key in keys]
    return "; ".join(texts)


def _change_of_factors(old: Assessment, new: Assessment) -> str:
    if WRITTEN not in old.keys() & new.keys():
        return ""
    values = {key: [each[WRITTEN].get(key, _UNWRITTEN[key]) for each in (old, new)] for key in _FACTORS}
    text = ", ".join(_from_to(key, was, now) for key, (was, now) in values.items() if was != now)
    ratio = new["mpa_per_unit"] / old["mpa_per_unit"]
    return f"{text}, which multiplies every stress by {ratio:.6g}" if text and ratio != 1 else text


def _from_to(key: str, old: Any, new: Any) -> str:
    return f"{_WORDS.get(key, key)} from {_in_words(key, old)} to {_in_words(key, new)}"


def _in_words(key: str, value: Any) -> str:
    if key == "mean_stress" and value:
        return str(mean_stress(value))
    if key in ("gamma_ff", "gamma_mf"):
        value = value or 1.0
    if key == "curve":
        slopes = "/".join(f"{segment['m']:g}" for segment in value["segments"])
        first, last = value["segments"][0], value["segments"][-1]
        cutoff = f", cut-off {last['from']:.4g} MPa" if last["from"] else ""
        return f"({(first['c'] / 2e6) ** (1 / first['m']):.5g} MPa at 2e6 cycles, slope {slopes}{cutoff})"
    return (
        "none"
        if value is None
        else f"{value:.12g}"
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False)
    )
