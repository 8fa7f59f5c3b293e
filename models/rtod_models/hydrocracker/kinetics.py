"""Continuous lumping (Ronqui 2019, eq. 3.1.1), and what its three methods of solution share.

A species at θ cracks at the relative rate θ^(1/α), into lighter ones at xθ in proportion to the kernel g(x).
Temperature, time and activity act only through the severity s. So a method gives one table for a shape of the
kernel, whose columns multiply known functions of s.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from rtod_models.model import Symbol
from rtod_models.numeric import Array

MAX_SEVERITY = 12.0
TERMS = 41
"""Up to `MAX_SEVERITY`, the terms left out of the series hold under 5e-11 of the mass."""
ORDERS = np.arange(1.0, 5.0)
"""Of the moments that follow the points of the boiling curve, in the rows of a table."""


class Shape(NamedTuple):
    """The parameters of the kernel; by default those of Table 5.11."""

    alpha: Any = 0.21
    a0: Any = 0.53
    a1: Any = 24.79
    delta: Any = 5.26e-5


def kernel(log_x: Any, shape: Shape, algebra: Any = np) -> Any:
    """g of Laxminarasimhan et al. (1996), eqs. 2.5.30-2.5.32, not normalised. `algebra` is NumPy or CasADi."""
    u = algebra.exp(log_x * (shape.a0 / shape.alpha))
    # The Gaussian less its value at the ends. Written as a difference, it would lose its digits for a large a1.
    hump = -algebra.exp(-(((u - 0.5) / shape.a1) ** 2)) * algebra.expm1(-u * (1 - u) / shape.a1**2)
    return hump - shape.delta * algebra.expm1(log_x / shape.alpha)


def series_weights(severity: Symbol) -> Symbol:
    """exp(−s)·s^m/m!, which sum the terms (I + A)^m·w to exp(sA)·w."""
    weights = [ca.exp(-severity)]
    for m in range(1, TERMS):
        weights.append(weights[-1] * severity / m)
    return ca.vertcat(*weights)


def polynomials(theta: Array, count: int) -> Array:
    """The first Legendre polynomials shifted to [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * theta - 1, count - 1))


def cumulative_terms(theta: Array, count: int) -> Array:
    """What turns the first Legendre moments of a density into its integral from 0 to each θ."""
    integrals = legendre.legint(np.diag(2.0 * np.arange(count) + 1), lbnd=-1, scl=0.5)
    return np.asarray(polynomials(theta, count + 1) @ integrals)
