"""The pyrolysis-gasoline reactor's estimation and RTO, against known truths and a separate prototype."""

import numpy as np
import pytest

from benchmarks.pygas_records import MONTHS, SEPTEMBER, fitter, month, observed, relative_errors, thesis_unit
from benchmarks.support import example, make_unit, noisy
from rtod.studies.case import Basis, Study
from tests.support import run, run_json


@pytest.fixture(scope="module")
def unit():
    return make_unit(example("pygas"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("pygas")
    run("init", "pygas", path)
    return path


def test_the_sensitivity_study_of_section_3_8(folder):
    cases = run_json("sensitivity", folder / "thesis.toml")["cases"]
    found = [case["values"][name] for case in cases[8:] for name in ("outlet_styrene", "outlet_temperature")]
    assert [case["name"] for case in cases[8::2]] == list(SEPTEMBER)
    k_ref, energy = [16.062, 60.592, 22.076, 60.049], [24.437, 59.836, 13.607, 60.814]
    adsorption, beta = [16.994, 60.508, 21.033, 60.143], [18.588, 60.780, 19.200, 59.898]
    assert found == pytest.approx(k_ref + energy + adsorption + beta, abs=0.002)


def test_a_month_without_noise_gives_back_its_parameters_from_the_literatures():
    unit = thesis_unit()
    fit = fitter(unit).fit(observed(month(unit, np.random.default_rng(0))))
    assert np.abs(relative_errors(fit)).max() < 1e-5
    # The prototype's standard deviations, in percent, are for another draw of the same design.
    sigmas = [100 * fit.sigmas[name] / value for name, value in SEPTEMBER.items()]
    assert sigmas == pytest.approx([4.4, 2.2, 9.6, 1.6], rel=0.3)
    assert fit.correlations["k_ref"]["adsorption"] < -0.6


def test_realistic_months_give_the_rate_and_the_heat_within_two_percent():
    start = SEPTEMBER | {"k_ref": 4.0, "beta": 0.5}
    unit = thesis_unit(model={"parameters": start}, estimate={"activation_energy": None, "adsorption": None})
    random, fitting = np.random.default_rng(1), fitter(unit)
    months = [[noisy(unit, day, random) for day in truth] for truth in [month(unit, random)] for _ in range(50)]
    fits = [fitting.fit(observed(records)) for records in months]
    assert np.sqrt(np.mean([relative_errors(fit) ** 2 for fit in fits], axis=0)).max() <= 0.02
    covered = [low < SEPTEMBER[name] < high for fit in fits for name, (low, high) in fit.limits.items()]
    assert np.mean(covered) > 0.88


def test_monthly_batches_recover_each_month_and_reconcile_the_styrene(folder):
    found = run_json(
        "fit", folder / "thesis.toml", "--data", folder / "data/records.csv", "--batch", "month", "--checks"
    )
    for batch, (days, _, activity, truth) in zip(found["batches"], MONTHS.values(), strict=True):
        errors = np.subtract(list(batch["fit"]["values"].values()), np.multiply(truth, [activity, 1, 1, 1]))
        assert (batch["states"], batch["fit"]["status"]) == (days, "ok")
        assert np.abs(errors / list(batch["fit"]["sigmas"].values())).max() < 3
    assert found["batches"][0]["predicts"]["2008-12"]["passes"] is False
    assert all(
        day["sigmas"]["outlet_styrene"] < 0.05 * day["measured"]["outlet_styrene"] for day in found["reconciled"]
    )


@pytest.mark.parametrize(
    ("activity", "inlet", "recycle", "outlet", "cost", "also"),
    [
        (0.30, 85.24, 18275, 119.88, 8.387, set()),
        (0.1433, 105.77, 23438, 134.11, 22.166, set()),
        (0.1102, 113.42, 25544, 139.81, 32.061, set()),
        (0.03, 151.14, 30028, 174.14, 215.72, {"hydraulics"}),
    ],
)
def test_the_optima_are_the_prototypes(unit, activity, inlet, recycle, outlet, cost, also):
    best = Study(unit, Basis()).case({"activity": activity}).optimum
    assert [best.values["inlet_temperature"], best.values["outlet_temperature"]] == pytest.approx(
        [inlet, outlet], abs=0.1
    )
    assert best.values["recycle_flow"] == pytest.approx(recycle, rel=0.01)
    assert best.objective == pytest.approx(cost, rel=5e-4)
    assert set(best.active) == {"styrene", *also}
