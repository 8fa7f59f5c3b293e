"""The pyrolysis-gasoline reactor against Fraga (2009), and a separate prototype of the same equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from rtod_models import DynamicSimulation, ModelError, simulate
from rtod_models.pygas import build
from tests.reactors import grouped, rows

LITERATURE = {"activity": 1, "k_ref": 61.9, "activation_energy": 41, "adsorption": 0.013, "beta": 0.0903}
BASE = LITERATURE | {"inlet_temperature": 56.2, "inlet_styrene": 64.7}
CLOSED, OPEN = build(), build(recycle=False)


def outlet(model, values):
    state = simulate(model, values)
    assert state.status == "ok", state.message
    return state.values["outlet_styrene"], state.values["outlet_temperature"]


def test_the_design_data():
    design = simulate(CLOSED, {"fresh_feed": 4973, "feed_styrene": 4.45, "activity": 0.1805}).values
    per_percent = design["outlet_styrene"] / design["product_styrene"]
    assert design["residence_time"] == pytest.approx(5.2, abs=0.01)
    assert design["product_styrene"] == pytest.approx(0.13, abs=0.005)
    assert design["inlet_styrene"] / per_percent == pytest.approx(0.85, abs=0.005)
    assert per_percent * 100 * 2.44 * 104.15 / 29213.1 == pytest.approx(64.7, rel=0.01)  # Table 2


@pytest.mark.parametrize(("method", "column"), [("plug-flow", "plug_flow"), ("collocation", "collocation_N5")])
def test_the_cases_of_table_6(method, column):
    model, names = build(method, recycle=False), ["inlet_temperature", "inlet_styrene", "fresh_feed", "recycle_flow"]
    for case, row in zip(rows("pygas", "table06_test_cases"), rows("pygas", "derived_table06_outlets"), strict=True):
        found = outlet(model, LITERATURE | dict(zip(names, list(case.values())[1:], strict=True)))
        assert found == pytest.approx((row[f"C_out_{column}_mol_m3"], row[f"T_out_{column}_degC"]), abs=0.002)


@pytest.mark.parametrize(
    ("method", "size", "base", "september"),
    [("collocation", 3, 0.12, 0.37), ("collocation", 8, 0.0013, 0.0039), ("cells", 50, 0.20, -0.30)],
)
def test_each_scheme_has_the_prototypes_error(method, size, base, september):
    model = build(method, size, recycle=False)
    errors = outlet(model, BASE)[0] - 18.8955, outlet(model, {})[0] - 22.1654
    assert errors == pytest.approx((base, september), rel=0.07)


@settings(max_examples=25)
@given(st.floats(0.03, 0.4), st.floats(80, 150), st.floats(1, 6), st.floats(3, 7))
def test_the_recycle_closes_on_the_integrated_balances(activity, temperature, styrene, ratio):
    values = {"activity": activity, "inlet_temperature": temperature, "feed_styrene": styrene}
    state = simulate(CLOSED, values | {"recycle_flow": 4972 * ratio}).values
    inlet = 73.874 * (styrene + ratio * state["product_styrene"]) / (1 + ratio)

    def slopes(_, state):
        arrhenius = np.exp(-52.9359 / 8.314e-3 * (1 / (state[1] + 273.15) - 1 / 378))
        rate = activity * 22.3694 * arrhenius * 162.2 * 0.0254 * state[0] / (1 + 0.0254 * state[0])
        return [-rate, 0.6264 * rate]

    end = solve_ivp(slopes, (0, state["residence_time"] / 60), [inlet, temperature], rtol=1e-9, atol=1e-9).y[:, -1]
    assert (state["outlet_styrene"], state["outlet_temperature"]) == pytest.approx(end, abs=0.02)


def test_dispersion_is_immaterial_until_it_is_absurd():
    model = build("collocation", 30, recycle=False)
    styrene = [outlet(model, BASE | {"dispersion": value})[0] for value in (1e-3, 1, 10)]
    temperatures = [outlet(model, BASE | {"conductivity": value})[1] for value in (46, 4600)]
    assert [*styrene, *temperatures] == pytest.approx([18.896, 19.183, 21.623, 60.336, 60.234], abs=0.002)


@pytest.mark.parametrize("method", ["plug-flow", "collocation", "cells"])
def test_no_adsorption_leaves_the_styrene_and_no_heat_the_temperature(method):
    model = build(method, recycle=False)
    assert outlet(model, BASE | {"adsorption": 0}) == pytest.approx((64.7, 56.2))
    assert outlet(model, BASE | {"beta": 0})[1] == pytest.approx(56.2)


def test_one_calibrated_activity_gives_all_four_months_outlets():
    months = {1: (106.6, 3.8, 0.3), 2: (111.05, 3.8, 0.3), 3: (112.5, 3.6, 0.3), 4: (115.5, 3.6, 0.2)}
    for (group,), estimates in grouped(rows("pygas", "table15-21_parameter_estimates"), "group").items():
        temperature, feed, product = months[group]
        values = dict(zip(list(LITERATURE)[1:], (row["estimate"] for row in estimates), strict=True))
        values |= {"inlet_temperature": temperature, "feed_styrene": feed}
        found = simulate(CLOSED, values | {"activity": 0.135}).values["product_styrene"]
        assert found == pytest.approx(product, abs=0.07)
        assert outlet(CLOSED, values | {"activity": 1})[0] < 1e-4


def test_the_thesis_way_to_a_steady_state_is_through_time():
    model = build("collocation", recycle=False)
    uniform = {f"{name}[{n}]": value for name, value in (("styrene", 10), ("temperature", 50)) for n in range(1, 6)}
    reactor = DynamicSimulation(model, BASE, initial=uniform)
    reactor.step(20)
    assert reactor["outlet_temperature"] < 53
    for _ in range(200):
        reactor.step(30)
    assert (reactor["outlet_styrene"], reactor["outlet_temperature"]) == pytest.approx((18.9014, 60.3356), abs=0.002)


def test_the_cells_answer_a_step_as_the_prototype_does():
    reactor, path = DynamicSimulation(build("cells")), []
    assert (reactor["product_styrene"], reactor["outlet_temperature"]) == pytest.approx((0.2943, 133.64), rel=2e-4)
    for _ in range(720):
        reactor.step(5, {"inlet_temperature": 108.6})
        path.append(reactor["outlet_temperature"])
    assert (reactor["product_styrene"], path[-1]) == pytest.approx((0.2196, 136.22), rel=4e-4)
    unsettled = np.flatnonzero(np.abs(np.array(path) - path[-1]) > 0.02 * (path[-1] - 133.64))
    assert max(path) - path[-1] == pytest.approx(2, abs=0.4)
    assert unsettled[-1] / 12 == pytest.approx(22, abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "colocation"}, 'Did you mean "collocation"'),
        ({"size": 0}, "from 1 to 200"),
        ({"recycle": "no"}, "true or false"),
    ],
)
def test_a_wrong_option_is_explained(options, message):
    with pytest.raises(ModelError, match=message):
        build(**options)
