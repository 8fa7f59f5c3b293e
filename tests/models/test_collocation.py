import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtod_models import Model, ModelError, collocation, simulate


@pytest.mark.parametrize("points", [1, 2, 3, 5, 9])
def test_the_points_are_those_that_casadi_tabulates(points):
    assert collocation(points).nodes[1:] == pytest.approx(ca.collocation_points(points, "radau"), abs=1e-13)
    inner = collocation(points, "legendre").nodes[1:-1]
    assert inner == pytest.approx(ca.collocation_points(points, "legendre"), abs=1e-13)


@given(st.sampled_from(["radau", "legendre"]), st.lists(st.floats(-5, 5), min_size=2, max_size=20), st.floats(0.5, 2))
def test_a_polynomial_is_differentiated_exactly(scheme, coefficients, length):
    element, profile = collocation(len(coefficients) - 1, scheme), np.polynomial.Polynomial(coefficients)
    values = profile(element.nodes).tolist()
    for found, order in ((element.slopes(values, length), 1), (element.curvatures(values, length), 2)):
        expected = profile.deriv(order)(element.nodes) / length**order
        assert [float(value) for value in found] == pytest.approx(expected, abs=1e-7)


def plug_flow_error(elements):
    m, element, inlet = Model("tube"), collocation(3), 1.0
    for e in range(elements):
        c = [inlet, *m.variables(f"c{e}", range(1, 4), guess=0.5).values()]
        for i, slope in list(enumerate(element.slopes(c, 1 / elements)))[1:]:
            m.equation(f"balance {e} {i}", slope, -2 * c[i])
        inlet = c[-1]
    m.expression("outlet", inlet)
    return abs(simulate(m).values["outlet"] - math.exp(-2))


def test_three_radau_points_are_of_fifth_order():
    assert math.log2(plug_flow_error(4) / plug_flow_error(8)) == pytest.approx(5, abs=0.2)


def test_legendre_points_solve_axial_dispersion():
    """Against the closed form of Wehner and Wilhelm (1956)."""
    m, element, peclet, damkoehler = Model("tube"), collocation(10, "legendre"), 5, 2
    c = list(m.variables("c", range(12), guess=0.5).values())
    slopes, curvatures = element.slopes(c), element.curvatures(c)
    m.equation("inlet", c[0] - slopes[0] / peclet, 1)
    m.equation("outlet", slopes[-1], 0)
    for i in range(1, 11):
        m.equation(f"balance {i}", curvatures[i] / peclet - slopes[i], damkoehler * c[i])
    a = math.sqrt(1 + 4 * damkoehler / peclet)
    ends = (1 + a) ** 2 * math.exp(a * peclet / 2) - (1 - a) ** 2 * math.exp(-a * peclet / 2)
    assert simulate(m).values["c[11]"] == pytest.approx(4 * a * math.exp(peclet / 2) / ends, rel=1e-7)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: collocation(0), "1 to 50 points"),
        (lambda: collocation(3, "radua"), 'Did you mean "radau"'),
        (lambda: collocation(3).slopes([1, 2, 3]), "4 nodes, and was given 3"),
    ],
)
def test_a_wrong_element_is_explained(attempt, words):
    with pytest.raises(ModelError, match=words):
        attempt()
