"""CasADi functions that keep their last results, since a table seldom changes from one call to the next."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from rtod_models.numeric import Array

_STEP = 1e-4

_in_use: list[ca.Function] = []
"""CasADi does not keep a Python function alive for the formulas that call it."""


def remembered(function: ca.Function, name: str | None = None) -> ca.Function:
    """The same function, with the same exact derivatives, which are remembered too."""

    def call(*values: tuple[float, ...]) -> list[ca.DM]:
        return list(function.call([ca.DM(function.sparsity_in(i), v) for i, v in enumerate(values)]))

    return _Remembered(name or function.name(), function, call, lambda name: remembered(function.jacobian(), name))


def from_numpy(name: str, compute: Callable[[Array], Array], size: int, shape: tuple[int, int]) -> ca.Function:
    """A matrix computed from a vector of values near 1, or NaN if that fails. Its derivatives are differences."""
    values = ca.MX.sym("values", size)

    def guarded(at: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return compute(at)
        except ValueError:
            return np.full(shape, np.nan)

    return _differenced(name, ca.Function(name, [values], [ca.MX.ones(*shape) * ca.exp(ca.sum1(values))]), guarded)


def _differenced(name: str, like: ca.Function, compute: Callable[[Array], Array]) -> ca.Function:
    """Only the first argument and the first result count. CasADi's derivatives have more, which are empty."""

    def call(values: tuple[float, ...], *_: Any) -> list[ca.DM]:
        return [ca.DM(compute(np.array(values))), *(ca.DM(like.sparsity_out(i)) for i in range(1, like.n_out()))]

    def slopes(at: Array) -> Array:
        steps = _STEP * np.eye(len(at))
        return np.column_stack([(compute(at + h) - compute(at - h)).ravel("F") for h in steps]) / (2 * _STEP)

    return _Remembered(name, like, call, lambda name: _differenced(name, like.jacobian(), slopes))


class _Remembered(ca.Callback):  # type: ignore[misc]
    """It has the arguments and results of `like`."""

    def __init__(
        self, name: str, like: ca.Function, call: Callable[..., list[ca.DM]], jacobian: Callable[[str], ca.Function]
    ) -> None:
        super().__init__()
        self._like, self._call, self._jacobian = like, lru_cache(maxsize=32)(call), jacobian
        self.construct(name, {})
        _in_use.append(self)

    def get_n_in(self) -> int:
        return int(self._like.n_in())

    def get_n_out(self) -> int:
        return int(self._like.n_out())

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._like.sparsity_in(i)

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._like.sparsity_out(i)

    def has_jacobian(self) -> bool:
        return True

    def get_jacobian(self, name: str, *_: Any) -> ca.Function:
        return self._jacobian(name)

    def eval(self, arguments: Sequence[ca.DM]) -> list[ca.DM]:
        return self._call(*(tuple(argument.nonzeros()) for argument in arguments))
