"""The faults that a sensor can have. A set of them is kept as an integer, with a bit for each."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Literal

Fault = Literal[
    "silent",
    "stuck",
    "saturated",
    "rejected",
    "dropped",
    "step",
    "undersampled",
    "uncompensated",
    "loose",
    "suspect",
    "inconsistent",
]

MEANINGS: dict[Fault, str] = {
    "silent": "no reading was accepted for a long time",
    "stuck": "the reading did not change for a long time",
    "saturated": "readings were pinned at a limit, so peaks are cut off",
    "rejected": "many readings were rejected",
    "dropped": "input was thrown away because counting fell behind",
    "step": "the level changed across a gap",
    "undersampled": "the large cycles have too few samples, so peaks are missed",
    "uncompensated": "the temperature has been missing or frozen for a long time, so the last one is held",
    "loose": "its load has vanished and its level drifts, while the load on the other gauges goes on",
    "suspect": "much of the damage comes from samples that may not be load; see `fatigue-monitor captures`",
    "inconsistent": "the gauges of the ring disagree, so one may be dead, loose, drifting or of the wrong sign",
}

# Stored, so a new fault goes last.
BITS: dict[Fault, int] = {fault: 1 << place for place, fault in enumerate(MEANINGS)}


def bits_of(faults: Iterable[Fault]) -> int:
    return sum({BITS[fault] for fault in faults})


def faults_of(bits: int) -> list[Fault]:
    return [fault for fault, bit in BITS.items() if bits & bit]


@cache
def describe(bits: int) -> str:
    """A channel's `health`."""
    return ", ".join(faults_of(bits)) or "ok"


def meaning(fault: Fault, signs: Mapping[Fault, str]) -> str:
    """`signs` has the values and limits by which some faults last showed, in words."""
    return MEANINGS[fault] + (f": {signs[fault]}" if fault in signs else "")


def explain(faults: Iterable[Fault], signs: Mapping[Fault, str]) -> str:
    return ", ".join(f"{fault} ({meaning(fault, signs)})" for fault in faults)
