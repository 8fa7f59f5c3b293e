"""How a solver's coordinate gives a value: offset + span × the coordinate, its exponential or its logistic."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from rtod_models.model import Quantity, Symbol
from rtod_models.numeric import Indices


class Coordinates:
    def __init__(self, declared: Sequence[Quantity]) -> None:
        self.log = np.array([q.transform == "log" for q in declared])
        self.logit = np.array([q.transform == "logit" for q in declared])
        self.offset = np.array([0.0 if q.transform == "linear" else q.lower for q in declared], dtype=float)
        spans = [
            {"linear": q.size, "log": q.guess - q.lower, "logit": q.upper - q.lower}[q.transform] for q in declared
        ]
        self.span = np.array(spans, dtype=float)

    def ratios(self, point: Symbol, at: Indices | slice = slice(None)) -> Symbol:
        """What the spans multiply, given the coordinates at some positions."""
        ratios, logs, logits = ca.SX(point), *(np.flatnonzero(mask[at]).tolist() for mask in (self.log, self.logit))
        if logs:
            ratios[logs] = ca.exp(point[logs])
        if logits:
            ratios[logits] = 1 / (1 + ca.exp(-point[logits]))
        return ratios
