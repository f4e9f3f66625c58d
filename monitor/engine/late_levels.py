"""Keeping late readings at the level of the live ones around them, where the amplifier zeroed itself in the hole."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.conditioning.steps import jumps, place_of_step
from monitor.history.records import LateBlock
from monitor.screening.verdicts import LONGEST_GLITCH
from monitor.signals import State


class Level(NamedTuple):
    """Consecutive late blocks, and how their conditioning begins."""

    blocks: Sequence[LateBlock]
    memory: State | None  # see `Conditioner.memory`
    continues: bool


def around_hole(before: State, after: State | None) -> State:
    """The conditioning before a hole, with the offsets that the steps joined in it have led to."""
    fits = after and len(after["offsets"]) == len(before["offsets"])
    return before | {"offsets_after": (after if after and fits else before)["offsets"]}


def levels(name: str, run: Sequence[LateBlock]) -> Iterator[Level]:
    """A channel's blocks without a hole among them, cut at each step that the live readings have joined."""
    memory = run[0].conditioning.get(name)
    gauges = len(memory["offsets"]) if memory else 0
    if not memory or any(len(late.readings[name]) < gauges for late in run):
        yield Level(run, memory, run[0].continues)
        return
    readings = np.concatenate([late.readings[name][:gauges] for late in run], axis=1)
    latest, before, after = (np.array(memory[key]) for key in ("latest", "offsets", "offsets_after"))
    places = np.array([*map(place_of_step, readings, latest, before - after)])
    for start, stop in pairwise(sorted({0, *places.tolist(), readings.shape[1]})):
        offsets = np.where(places <= start, after, before)
        # The screen takes a step among the first readings for a glitch on which the filter has started.
        moved = any(jumps(readings[:, at:], latest + before - offsets, memory["reach"]) for at in (0, LONGEST_GLITCH))
        continues = run[0].continues and not (start or moved)
        yield Level([*_between(name, run, start, stop)], memory | {"offsets": offsets.tolist()}, continues)


def _between(name: str, run: Sequence[LateBlock], start: int, stop: int) -> Iterator[LateBlock]:
    for late in run:
        count = late.readings[name].shape[1]
        if start <= 0 and count <= stop:
            yield late
        elif len(axis := np.linspace(late.first, late.last, count)[own := slice(max(0, start), max(0, stop))]):
            readings, seconds = {name: late.readings[name][:, own]}, late.seconds * len(axis) / count
            yield late._replace(readings=readings, first=axis.item(0), last=axis.item(-1), seconds=seconds)
        start, stop = start - count, stop - count
