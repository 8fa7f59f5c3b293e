"""Derivatives worked out block by block must be those of the whole model."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtod_models import Model, blocks, system
from rtod_models.system import System


def cell(order=2):
    m = Model("cell")
    inlet, k = m.input("inlet", guess=1), m.parameter("rate", value=1)
    x = m.variable("x", guess=0.5, lower=0, upper=1, transform="logit")
    y = m.variable("y", guess=2, lower=1, transform="log")
    m.equation("balance", y * m.der(x), inlet - x - k * x**order, scale=x)
    m.equation("heat", y, 1 + inlet * ca.exp(x))
    m.equation("constant", 1, 1)
    return m


@settings(max_examples=15)
@given(st.lists(st.sampled_from([2, 3]), min_size=1, max_size=6), st.integers(1, 4), st.integers(0, 2**32))
def test_blocks_give_the_derivatives_of_the_whole(orders, largest, seed):
    random, m = np.random.default_rng(seed), Model("line")
    shared = upstream = m.input("feed", guess=3)
    for i, order in enumerate(orders):
        part = m.include(f"cell_{i}", cell(order), {"inlet": upstream * shared})
        part.adjust("rate", guess=random.uniform(0.1, 10))
        m.equation(f"link {i}", upstream := m.variable(f"link_{i}"), part["x"] * part["y"])
    whole, split = System(m), System(m)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "_MOST_AT_ONCE", 0)
        patch.setattr(blocks, "_SMALLEST", 2)
        patch.setattr(blocks, "_LARGEST", largest)
        assert split.blocks
    assert whole.blocks is None
    if largest >= 3:  # The first cell has one inlet less, and the links make up to two blocks.
        assert split.blocks.kinds <= 1 + len(set(orders[1:])) + 2

    point, weights = random.normal(size=whole.size), random.normal(size=len(whole.equation_names))
    assert split.jacobian(point).toarray() == pytest.approx(whole.jacobian(point).toarray())
    assert split.hessian(point, weights).full() == pytest.approx(whole.hessian(point, weights).full())
    assert not (split.incidence != whole.incidence).nnz
