"""An NLP as IPOPT sees it: scaled by data, and with the model's derivatives shared between all problems.

Differentiating a large model takes most of the time and memory that a problem needs. So that is done once, by
the `System`, and each problem differentiates only its own objective and limits.
"""

from typing import Any

import casadi as ca
import numpy as np

from rtod_models.model import Symbol
from rtod_models.numeric import Indices
from rtod_models.system import System


def scaled_problem(
    system: System, symbols: Symbol, movable: Indices, objective: Symbol, rows: Symbol, data: Symbol
) -> tuple[dict[str, ca.MX], dict[str, Any]]:
    """The problem for `nlpsol`, and the options that carry its derivatives. `movable` must be in rising order.

    Its unknowns are the movable symbols over their sizes. Its parameters are the other symbols, the data, those
    sizes, and a factor for the objective and for each row.
    """
    still = np.setdiff1d(np.arange(symbols.numel()), movable)
    equations, extra, at = system.residuals.numel(), symbols.numel() - system.size, movable.tolist()
    own, weights = ca.densify(ca.vertcat(objective, rows)), ca.SX.sym("weight", 1 + rows.numel())

    x = ca.MX.sym("x", len(movable))
    counts = [len(still), data.numel(), len(movable), 1, equations + rows.numel()]
    p = ca.MX.sym("p", sum(counts))
    fixed, given, sizes, weight, scales = ca.vertsplit(p, np.cumsum([0, *counts]).tolist())
    values = ca.vertcat(sizes * x, fixed)[np.argsort(np.concatenate([movable, still])).tolist(), 0]
    point = values[: system.size, 0]

    def at_values(formula: Symbol) -> ca.MX:
        return ca.Function("own", [symbols, data], [formula])(values, given)

    g = ca.densify(scales * ca.vertcat(system.residual.function(point), at_values(own[1:, 0])))
    shared = ca.horzcat(system.jacobian.function(point), ca.MX(equations, extra))
    jacobian = ca.vertcat(shared, at_values(ca.jacobian(own[1:, 0], symbols)))[:, at]

    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", scales.numel())
    of_equations, of_rows = ca.vertsplit(scales * lam_g, [0, equations, scales.numel()])
    curvature = ca.Function("own", [symbols, data, weights], [ca.triu(ca.hessian(ca.dot(weights, own), symbols)[0])])
    hessian = ca.diagcat(system.hessian(point, of_equations), ca.MX(extra, extra))
    hessian += curvature(values, given, ca.vertcat(weight * lam_f, of_rows))

    derivatives = {
        "jac_g": ca.Function("nlp_jac_g", [x, p], [g, _scaled(scales, jacobian, sizes)]),
        "hess_lag": ca.Function("nlp_hess_l", [x, p, lam_f, lam_g], [_scaled(sizes, hessian[at, at], sizes)]),
        "no_nlp_grad": True,
    }
    return {"x": x, "p": p, "f": ca.densify(weight * at_values(own[0])), "g": g}, derivatives


def _scaled(left: ca.MX, matrix: ca.MX, right: ca.MX) -> ca.MX:
    """diag(left) · matrix · diag(right), entry by entry."""
    pattern = matrix.sparsity()
    if not pattern.nnz():
        return matrix
    rows, columns = pattern.get_triplet()
    return matrix * ca.MX(pattern, left[rows, 0] * right[columns, 0])
