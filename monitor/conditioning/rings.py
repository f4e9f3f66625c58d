"""Round a tower, pile or pipe, the axial stress at the angle p is s0 + c cos p + d sin p."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivers.arrays import Floats

MOST_GAIN = 10.0  # by which the fit may multiply the gauges' independent errors, at any angle


class RingFit(NamedTuple):
    """The stress round a ring. Each part has a value for each sample."""

    axial: Floats  # s0
    cosine: Floats  # c, the bending stress at 0°
    sine: Floats  # d, the bending stress at 90°
    residual: Floats  # what the fit leaves of each gauge's stress

    def at(self, angle: float) -> Floats:
        """The stress at that angle, in degrees."""
        return np.asarray(np.stack(self[:3], axis=-1) @ _terms([angle])[0])


def fit_ring(stresses: ArrayLike, angles: Sequence[float]) -> RingFit:
    """Fit by least squares. `stresses` has a value or a history for each gauge, and `angles` are in degrees."""
    require_spread(angles)
    values = np.asarray(stresses, dtype=float)
    if values.ndim not in (1, 2) or len(values) != len(angles):
        raise ValueError(f"give a stress, or a row of stresses, for each of the {len(angles)} angles")
    parts = np.linalg.pinv(terms := _terms(angles)) @ values
    return RingFit(parts[0], parts[1], parts[2], values - terms @ parts)


def ring_weights(gauges: Sequence[float], angles: Sequence[float]) -> list[list[float]]:
    """Of the gauges' stresses, for the stress at each of `angles`."""
    weights = _terms(angles) @ np.linalg.pinv(_terms(gauges))
    return [[round(weight, 12) + 0.0 for weight in row] for row in weights.tolist()]


def require_spread(angles: Sequence[float]) -> None:
    """Raises ValueError unless gauges at these angles tell the stress right round."""
    if not np.isfinite(angles).all() or len(angles) < 3 or np.linalg.matrix_rank(_terms(angles), tol=1e-9) < 3:
        raise ValueError("a ring needs gauges at three or more different angles, in degrees, such as [0, 120, 240]")
    gains = np.linalg.norm(_terms(range(360)) @ np.linalg.pinv(_terms(angles)), axis=1)
    if gains.max() > MOST_GAIN:
        raise ValueError(
            f"these gauges are too close together: the fit would multiply their errors by {gains.max():.3g} at "
            f"{gains.argmax()}°, and {MOST_GAIN:g} is the limit; give the angles in degrees, and add a gauge near there"
        )


def _terms(angles: Sequence[float]) -> Floats:
    radians = np.radians(angles)
    return np.column_stack([np.ones(len(radians)), np.cos(radians), np.sin(radians)])
