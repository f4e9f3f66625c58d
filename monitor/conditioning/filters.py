"""Butterworth filters, a block at a time.

Each is its input and a sum of one-pole filters, w[n] = p * w[n-1] + (1 - p) * x[n], whose poles come in conjugate
pairs. So its state is a complex number for each pair, and a chunk is one matrix product. The state equals the input
once it has settled, at any rate, and stays accurate however low the cut-off is.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats

Kind = Literal["lowpass", "highpass"]
Cutoffs = dict[Kind, float]
"""In Hz, of the filters that a channel has."""

ORDERS: dict[Kind, int] = {"lowpass": 4, "highpass": 2}  # a steeper high-pass would undershoot more after each load
CHUNK = 64


class _Design(NamedTuple):
    """The filter as matrices, for one ratio of cut-off to rate."""

    response: Floats  # a chunk's output from its input
    fading: NDArray[np.complex128]  # its output from the state before it
    intake: NDArray[np.complex128]  # the state after it from its input
    powers: NDArray[np.complex128]  # of the poles, from 0 to CHUNK


@lru_cache(maxsize=64)
def _design(kind: Kind, share: float) -> _Design:
    order, zero = ORDERS[kind], -1 if kind == "lowpass" else 1
    analog = np.tan(np.pi * share) * np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    every = (1 + analog) / (1 - analog)
    gain, poles = np.prod(1 + zero * every).real / 2**order, every[: order // 2]
    residues = [gain * (1 - zero / pole) ** order / np.prod(1 - every[every != pole] / pole) for pole in poles]
    shares = 2 * np.array(residues) / (1 - poles)
    powers = poles ** np.arange(CHUNK + 1)[:, None]
    impulse = (powers[:-1] @ (shares * (1 - poles))).real
    impulse[0] += (kind == "lowpass") - shares.sum().real
    lag = np.arange(CHUNK) - np.arange(CHUNK)[:, None]
    return _Design(np.triu(impulse[lag]), (powers[1:] * shares).T, powers[-2::-1] * (1 - poles), powers)


def starts_anew(cutoffs: Cutoffs, sample: float, filtered: float, tare: float) -> bool:
    """Whether filters have started settled on this sample, which is a jump. Both have had the `tare` taken off."""
    return bool(cutoffs) and abs(filtered + tare if "highpass" in cutoffs else filtered - sample) < 1e-10


class LinearFilter:
    """The filters of one signal, in series. Without any, it passes the signal on."""

    def __init__(self, cutoffs: Cutoffs, settled_at: float | None = None) -> None:
        """It starts settled on its first sample, or at the level given. From 0, it gives the response to a change
        of the signal, which adds to the filtered signal."""
        self.cutoffs = cutoffs
        self.state: dict[Kind, list[list[float]]] = {
            kind: [] if settled_at is None else [[settled_at, 0.0]] * (order // 2) for kind, order in ORDERS.items()
        }
        """Real and imaginary parts; empty until it has settled. The lists are replaced, never changed."""

    def feed(self, values: Floats, interval: float) -> Floats:
        """`interval` is the seconds between two samples, and less than half the period of each cut-off."""
        for kind, cutoff in self.cutoffs.items():
            values = self._apply(kind, values, cutoff * interval)
        return values

    def _apply(self, kind: Kind, values: Floats, share: float) -> Floats:
        design, level = _design(kind, float(f"{share:.9g}")), float(values[0])
        state = np.array([complex(*parts) - level for parts in self.state[kind]] or [0j] * (ORDERS[kind] // 2))
        chunks = np.zeros((-(-len(values) // CHUNK), CHUNK))
        chunks.reshape(-1)[: len(values)] = values - level
        before = np.empty((len(chunks), len(state)), complex)
        for index, taken in enumerate(chunks[:-1] @ design.intake):
            before[index], state = state, state * design.powers[-1] + taken
        before[-1], rest = state, len(values) - CHUNK * (len(chunks) - 1)
        state = state * design.powers[rest] + chunks[-1, :rest] @ design.intake[-rest:]
        self.state[kind] = [[each.real + level, each.imag] for each in state.tolist()]
        filtered: Floats = (chunks @ design.response + (before @ design.fading).real).reshape(-1)[: len(values)]
        return filtered + level if kind == "lowpass" else filtered
