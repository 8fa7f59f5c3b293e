"""Continuous lumping against Ronqui (2019), closed forms, and a separate prototype of the same equations."""

from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import factorial

from rtod_models import ModelError, Table
from rtod_models.examples import example_folder
from rtod_models.hydrocracker import build
from rtod_models.hydrocracker.feed import read_feeds, smooth
from rtod_models.hydrocracker.kinetics import Shape, kernel
from rtod_models.hydrocracker.model import CUTS
from rtod_models.hydrocracker.moments import crack, gauss_rule
from rtod_models.system import System
from tests.reactors import grouped, rows

FEEDS = Table("feeds.csv", (example_folder("hydrocracker") / "data" / "pilot_feeds.csv").read_text(encoding="utf-8"))
CURVES = {
    run: tuple(np.array([row[key] for row in curve]) for key in ("theta", "cumulative_mass_fraction"))
    for run, curve in grouped(rows("hydrocracker", "published_tbp_curves"), "temperature_degC", "space_time_h").items()
}
SETS = {row["set_id"]: row for row in rows("hydrocracker", "published_parameters")}
NAMES = {"k_max": "kmax_per_h", "alpha": "alpha", "a0": "a0", "a1": "a1", "delta": "delta", "beta": "beta_per_K"}
GAS_OIL = [(330, 0), (372, 5), (391, 10), (424, 30), (451, 50), (483, 70), (529, 90), (547, 95), (575, 100)]


@cache
def pilot(method="nodes", size=None, smoothing=10, points=None):
    return System.of(build("pilot-6P", method, size, FEEDS, smoothing, points))


def run(system, temperature, hours, **values):
    """The curve and the moments of a run, as fractions. The severity is the only variable."""
    values = {name: system.quantities[name].guess for name in NAMES} | values
    values["severity"] = values["k_max"] * np.exp(values["beta"] * (temperature - 390)) * hours
    values |= {f"share[{feed}]": float(feed == temperature) for feed in (390, 410, 430, 450)}
    point = system.with_values(system.start({}), values | {"temperature": temperature, "space_time": hours + 0.33})
    assert system.residual(point) == pytest.approx([0], abs=1e-12)
    results = system.evaluate(point)[system.size :]
    return results[:-4] / 100, results[-4:]


def yields(system, severity, **values):
    found = system.values(system.with_values(system.start({}), {"severity": severity, "feed_flow": 1, **values}))
    return np.array([found[f"{cut}_flow"] for cut in CUTS])


def curve_table(points, heading="tbp_degC,distilled_wt_pct"):
    return Table("mine.csv", "\n".join([heading, *(",".join(map(str, point)) for point in points)]))


def test_the_splines_match_the_prototype_and_the_published_moments():
    expected = grouped(rows("hydrocracker", "expected_feed_splines"), "temperature_degC", "smoothing_S")
    for (temperature, smoothing), knots in expected.items():
        theta, fractions = CURVES[temperature, 0.33]
        values = [knot["spline_value_before_normalising"] for knot in knots]
        assert smooth(theta, fractions, smoothing).spline(theta) == pytest.approx(values, abs=1e-8)
    feeds = read_feeds(FEEDS, None, 610)
    for (temperature,), published in grouped(
        rows("hydrocracker", "published_feed_moments"), "temperature_degC"
    ).items():
        moments, slack = feeds[f"{temperature:g}"].moments(np.arange(12)), 1e-4 if temperature < 450 else 1.4e-3
        assert moments == pytest.approx([row["moment"] for row in published], abs=slack)


def test_only_the_two_severest_curves_have_a_negative_density():
    assert [run for run, curve in CURVES.items() if smooth(*curve, 10).thinnest[1] < 0] == [(450, 2), (450, 1)]
    assert min(smooth(*CURVES[450, 1], 200).thinnest[1], smooth(*CURVES[450, 2], 1500).thinnest[1]) > 0


def test_moments_give_the_published_rule_or_an_error():
    table = grouped(rows("hydrocracker", "published_moment_inversion"), "smoothing_S", "quantity")
    values = {key: np.array([row["value"] for row in group]) for key, group in table.items()}
    abscissas, weights = gauss_rule(values[1500, "moment"])
    assert abscissas == pytest.approx(values[1500, "abscissa"], abs=5e-4)
    assert weights == pytest.approx(values[1500, "weight"], abs=5e-4)
    with pytest.raises(ModelError, match="No distribution has these moments"):
        gauss_rule(values[200, "moment"])


@pytest.mark.parametrize(
    ("method", "column", "slack"),
    [
        ("nodes", "converged", 1e-7),
        ("grid", "converged", 5e-6),
        ("moments", "converged", 0.012),
        ("moments", "moment_method_N6", 1e-5),
    ],
)
def test_each_method_gives_the_prototypes_curves_and_keeps_the_mass(method, column, slack):
    curves = grouped(rows("hydrocracker", "expected_tbp_curves"), "temperature_degC", "space_time_h")
    # Points less than a kelvin apart would share a name, and the first is zero anyway.
    system = pilot(method, points=tuple(772 * row["theta"] - 162 for row in curves[390, 2][1:]))
    for (temperature, hours), expected in curves.items():
        curve = run(system, temperature, hours - 0.33)[0]
        assert curve == pytest.approx([row[f"cumulative_mass_fraction_{column}"] for row in expected[1:]], abs=slack)
        assert curve[-1] == pytest.approx(1, abs=1e-10)


def test_cut_yields_follow_the_prototype_over_the_severity():
    system = System.of(build())
    for row in rows("hydrocracker", "expected_severity_yields"):
        assert yields(system, row["severity"]) == pytest.approx(list(row.values())[1:6], abs=2e-4)


def test_the_nodes_give_the_exact_moments():
    """Cracking scales a moment of order q by m_q, so each moment is a series in the feed's higher ones."""
    shape, feed, terms = Shape(), read_feeds(FEEDS, None, 610)["390"], np.arange(30)

    def m(order):
        return quad(lambda x: x**order * kernel(np.log(x), shape), 0, 1, epsabs=0)[0]

    for order in (1, 2, 3, 4):
        orders = order + terms / shape.alpha
        products = np.cumprod([1, *(1 - m(q) / m(0) for q in orders[:-1])])
        exact = np.sum((-2.0) ** terms / factorial(terms) * feed.moments(orders) * products)
        assert run(pilot(), 390, 2 / 0.76)[1][order - 1] == pytest.approx(exact, abs=1e-8)
    assert run(pilot(), 390, 2 / 0.76)[1][0] == pytest.approx(0.615409, abs=1e-6)


@pytest.mark.parametrize(("method", "size"), [("nodes", 32), ("grid", 50), ("moments", 4)])
def test_derivatives_match_central_differences(method, size):
    system = System.of(build(method=method, size=size))
    point = system.start({"severity": 1.7})
    steps = 1e-5 * np.eye(system.size)
    differences = np.column_stack([system.evaluate(point + h) - system.evaluate(point - h) for h in steps]) / 2e-5
    sizes = np.maximum(np.abs(system.evaluate(point)), 1)[:, None]
    assert system.gradients(point).toarray() / sizes == pytest.approx(differences / sizes, abs=1e-6)


def published(set_id):
    row = SETS[set_id]
    return {name: row[column] for name, column in NAMES.items()}, int(row["quadrature_points"]), row["smoothing_S"]


@pytest.mark.parametrize("set_id", [name for name in SETS if name.startswith("T5.7")])
def test_the_moment_method_gives_the_objectives_of_table_5_7(set_id):
    values, size, smoothing = published(set_id)
    fitted = {(t, hours): curve for (t, hours), (_, curve) in CURVES.items() if t < 450 and hours > 0.33}
    objective, converged = (
        sum(np.sum((run(system, t, h - 0.33, **values)[0] - data[1:]) ** 2) for (t, h), data in fitted.items())
        for system in (pilot("moments", size, smoothing), pilot("nodes", None, smoothing))
    )
    (prototype,) = (row for row in rows("hydrocracker", "expected_objectives") if row["set_id"] == set_id)
    assert objective == pytest.approx(SETS[set_id]["objective_tbp"], rel=0.05)
    assert objective == pytest.approx(prototype["objective_tbp_moment_method"], rel=1e-3)
    assert converged == pytest.approx(prototype["objective_tbp_converged"], rel=1e-3)


def test_the_moment_method_gives_the_yields_of_tables_5_9_and_5_10():
    def miss(row, system, hours, values):
        curve = run(system, row["temperature_degC"], hours, **values)[0]
        return np.abs(100 * np.diff([0, *curve[4:]]) - list(row.values())[3:8]).max()

    table = [row for row in rows("hydrocracker", "published_model_yields") if row["set_id"] != "experiment"]
    for row in table:
        values, size, smoothing = published(row["set_id"])
        assert miss(row, pilot("moments", size, smoothing), row["space_time_h"] - 0.33, values) < 1.2
    # The thesis rounded its parameters for print, and evidently evaluated its tables at these times.
    recovered = dict(zip(NAMES, (0.7583, 0.2066, 0.5270, 24.79, 5.26e-5, 0.03039), strict=True))
    times = {0.4: 0.08, 0.5: 0.16, 1: 0.68, 2: 1.64}
    for row in table[:12]:
        assert miss(row, pilot("moments", 6, 10), times[row["space_time_h"]], recovered) < 0.05
    assert len(table) == 48


def test_the_pseudo_components_keep_their_mass():
    weights = crack([read_feeds(FEEDS, None, 610)["430"]], 6, Shape(), np.array([1.0, 6.0]))[1][0]
    assert weights.sum(axis=1) == pytest.approx([1, 1], abs=1e-10)


def test_the_model_holds_at_450_degrees_only_for_short_runs():
    misses = {h: run(pilot(), 450, h - 0.33)[0] - CURVES[450, h][1][1:] for h in (0.4, 0.5, 0.66, 1, 2)}
    assert max(abs(miss[-2]) for miss in misses.values()) < 0.022
    assert [np.abs(miss).max() for miss in misses.values()][2:] == pytest.approx([0.037, 0.21, 0.27], abs=0.006)


@st.composite
def boiling_curves(draw):
    count = draw(st.integers(3, 12))
    steps = np.array(draw(st.lists(st.tuples(st.floats(1, 5), st.floats(0, 5)), min_size=count, max_size=count)))
    start, width = draw(st.floats(0, 400)), draw(st.floats(100, 209))
    temperatures, masses = np.cumsum(steps + np.array([0, 1e-3]), axis=0).T
    shares = [(values - values[0]) / (values[-1] - values[0]) for values in (temperatures, masses)]
    return list(zip((start + width * shares[0]).round(2), (100 * shares[1]).round(2), strict=True))


@settings(max_examples=12, phases=[Phase.generate])
@given(boiling_curves(), st.floats(0, 8))
def test_the_nodes_agree_with_the_grid_on_any_boiling_curve(points, severity):
    nodes, grid = (System.of(build(method=m, feed=curve_table(points), smoothing=0)) for m in ("nodes", "grid"))
    assert yields(nodes, severity) == pytest.approx(yields(grid, severity), abs=1e-3)
    assert yields(nodes, severity).min() > -1e-3


def test_a_gas_oil_is_read_in_any_order_and_blends_in_proportion():
    alone = System.of(build(feed=curve_table([("°C", "wt %"), *GAS_OIL[::-1]])))
    assert yields(alone, 0) == pytest.approx([0, 0, 0, 0.07, 0.93], abs=0.005)
    assert yields(alone, 2) == pytest.approx(
        yields(System.of(build("unit", "grid", 800, curve_table(GAS_OIL))), 2), abs=5e-5
    )
    lighter = [(t - 60, mass) for t, mass in GAS_OIL]
    both = [("vgo", *point) for point in GAS_OIL] + [("lgo", *point) for point in lighter]
    blend = System.of(build(feed=curve_table(both, "feed,tbp_degC,distilled_wt_pct")))
    expected = 0.75 * yields(alone, 2) + 0.25 * yields(System.of(build(feed=curve_table(lighter))), 2)
    assert yields(blend, 2, **{"share[vgo]": 3, "share[lgo]": 1}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([*GAS_OIL[:3], (424, 8), *GAS_OIL[4:]], "line 5: The boiling curve is not monotone: 8 wt % at 424 °C"),
        ([*GAS_OIL, (451, 52)], "451 °C is on line 6 too"),
        (GAS_OIL[1:], "starts at 5 wt %.*initial boiling point"),
        ([(t, mass / 100) for t, mass in GAS_OIL], "ends at 1.0 wt %. Give percentages"),
        ([(t + 273, mass) for t, mass in GAS_OIL], "645 °C is outside the model's scale"),
        ([("°F", "vol %"), *GAS_OIL], "line 2: tbp_degC is"),
        ([*GAS_OIL[:3], ("#REF!", 30), *GAS_OIL[4:]], 'line 5: tbp_degC is "#REF!"'),
        ([(330, 0), (575, 100)], "has 2 points"),
        ([(330, 0), (400, "n/a"), (575, 100)], "line 3: distilled_wt_pct is"),
        ([(100, 0), (200, 0), (300, 0), (320, 90), (500, 100)], "negative mass.*set smoothing = 0"),
    ],
)
def test_a_curve_that_no_mixture_has_is_refused(points, message):
    with pytest.raises(ModelError, match=message):
        build(feed=curve_table(points))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "node"}, 'Did you mean "nodes"'),
        ({"form": "pilot-7P"}, "Unknown form"),
        ({"size": 32.5}, "takes a size from 8 to 96"),
        ({"smoothing": "10"}, "Give a number"),
        ({"cut_points": [80, 150, 380]}, "Give a list of 4 temperatures"),
        ({"feed": "feed.csv"}, r"under \[model.tables\]"),
    ],
)
def test_a_wrong_option_is_explained(options, message):
    with pytest.raises(ModelError, match=message):
        build(**options)
