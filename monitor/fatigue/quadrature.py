"""Nodes and weights for integrals."""

from functools import cache

import numpy as np

from drivers.arrays import Floats


@cache
def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """On -1 to 1. Not for a module's constants: it loads megabytes of LAPACK, which most monitors never need."""
    return np.polynomial.legendre.leggauss(count)
