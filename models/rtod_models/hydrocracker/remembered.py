"""CasADi functions that keep their last results, since a table seldom changes from one call to the next."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from rtod_models.numeric import Array

_DIFFERENCES = {"enable_fd": True, "fd_method": "central", "fd_options": {"h": 1e-4, "h_iter": 0}}

_in_use: list[ca.Function] = []
"""CasADi does not keep a Python function alive for the formulas that call it."""


def remembered(function: ca.Function, name: str | None = None) -> ca.Function:
    """The same function, with the same exact derivatives, which are remembered too."""

    def call(*values: tuple[float, ...]) -> list[ca.DM]:
        return list(function.call([ca.DM(function.sparsity_in(i), v) for i, v in enumerate(values)]))

    return _Remembered(name or function.name(), function, call, exact=True)


def from_numpy(name: str, compute: Callable[[Array], Array], size: int, shape: tuple[int, int]) -> ca.Function:
    """A matrix computed from a vector of values near 1. Its derivatives are central differences."""

    def call(values: tuple[float, ...]) -> list[ca.DM]:
        try:
            with np.errstate(all="ignore"):
                return [ca.DM(compute(np.array(values)))]
        except ValueError:
            return [ca.DM.nan(*shape)]

    return _Remembered(name, ca.Function(name, [ca.MX.sym("values", size)], [ca.MX.ones(*shape)]), call, exact=False)


class _Remembered(ca.Callback):  # type: ignore[misc]
    """It has the arguments and results of `like`."""

    def __init__(self, name: str, like: ca.Function, call: Callable[..., list[ca.DM]], *, exact: bool) -> None:
        super().__init__()
        self._like, self._exact, self._call = like, exact, lru_cache(maxsize=32)(call)
        self.construct(name, {} if exact else _DIFFERENCES)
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
        return self._exact

    def get_jacobian(self, name: str, *_: Any) -> ca.Function:
        return remembered(self._like.jacobian(), name)

    def eval(self, arguments: Sequence[ca.DM]) -> list[ca.DM]:
        return self._call(*(tuple(argument.nonzeros()) for argument in arguments))
