"""Orthogonal collocation: turn a differential equation along a length into algebraic equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np
from scipy.special import roots_jacobi

from rtod_models.errors import ModelError, suggest
from rtod_models.model import Symbol
from rtod_models.numeric import Array

Scheme = Literal["radau", "legendre"]

MAX_POINTS = 50


@dataclass(frozen=True)
class Collocation:
    """One element that runs from 0 to 1, on which a profile is the polynomial through its values at `nodes`.

    `nodes` are 0, the collocation points and 1, which with "radau" is itself the last collocation point.
    `first` and `second` turn the values at the nodes into the derivatives there.
    """

    nodes: Array
    first: Array
    second: Array

    def slopes(self, values: Sequence[Symbol | float], length: Symbol | float = 1.0) -> list[Symbol]:
        """The derivative at each node of an element of this length, from the value at each node."""
        return self._apply(self.first, values, length)

    def curvatures(self, values: Sequence[Symbol | float], length: Symbol | float = 1.0) -> list[Symbol]:
        """The second derivative at each node."""
        return self._apply(self.second, values, length**2)

    def _apply(self, matrix: Array, values: Sequence[Symbol | float], divisor: Symbol | float) -> list[Symbol]:
        if len(values) != len(self.nodes):
            raise ModelError(
                f"The element has {len(self.nodes)} nodes, and was given {len(values)} values. "
                "Give one for each node, the inlet first."
            )
        return list(ca.vertsplit(ca.SX(matrix) @ ca.vertcat(ca.SX(0, 1), *values) / divisor))


def collocation(points: int, scheme: Scheme = "radau") -> Collocation:
    """An element with this many collocation points.

    "radau" suits plug flow: state the balance at every node but the first. It damps stiff reactions, and its
    outlet is exact to order 2·points − 1. "legendre" suits two boundary conditions, as with axial dispersion:
    state the balance at the inner nodes, and one condition at each end (Villadsen and Michelsen 1978).
    """
    if scheme not in ("radau", "legendre"):
        raise ModelError(f'Unknown collocation scheme "{scheme}". {suggest(str(scheme), ["radau", "legendre"])}')
    if not isinstance(points, int) or not 1 <= points <= MAX_POINTS:
        raise ModelError(f"An element takes 1 to {MAX_POINTS} points, not {points}. For more, use several elements.")
    inner, alpha = (points - 1, 1) if scheme == "radau" else (points, 0)
    roots = roots_jacobi(inner, alpha, 0)[0] if inner else np.zeros(0)
    nodes = np.concatenate([[0.0], (roots + 1) / 2, [1.0]])

    # The barycentric form stays accurate where inverting a Vandermonde matrix would not.
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    first = products[:, None] / products / gaps
    first -= np.diag(first.sum(axis=1))
    return Collocation(nodes, first, first @ first)
