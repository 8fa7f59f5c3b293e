"""The furnaces' plan of runs and decokes, judged by the coil model that its curves stand for."""

import numpy as np
import pytest

import rtod
from rtod_models.examples import example_folder
from testbed.support import run_json

FOLDER = example_folder("ethylene")
FURNACES = range(1, 6)
PRICES = {"ethylene": 1000, "propylene": 900, "hydrogen": 720, "gasoline": 550, "methane": 300}
PRICES |= {"fuel": -300, "steam": -15, "furnaces_online": -150}
PRICES |= {"unconverted_ethane": 350, "unconverted_propane": 500, "unconverted_butane": 500}


@pytest.mark.parametrize(
    ("kind", "price", "name", "cot", "feeds"),
    [("ethane", 350, "furnace_1", 827.4, (19, 23, 27.5)), ("propane", 500, "furnace_4", 822.1, (21, 26, 29.9))],
)
def test_the_curves_agree_with_the_coil(kind, price, name, cot, feeds):
    coil = rtod.load(FOLDER / f"{kind}_furnace.toml")
    curves = rtod.load(FOLDER / "decoking.toml")
    for feed in feeds:
        true = coil.simulate(set={f"fresh_{kind}": feed, "furnace.cot": cot}).values
        fresh = feed - sum(true[f"unconverted_{gas}"] for gas in ("ethane", "propane", "butane"))
        margin = sum(worth * true[what] for what, worth in PRICES.items()) - price * feed
        fitted = curves.simulate(set={f"{name}.fresh": fresh}).values
        assert fitted[f"{name}.margin"] == pytest.approx(margin, rel=0.002)
        assert fitted[f"{name}.run_length"] == pytest.approx(true["furnace.run_length"], rel=0.01)


@pytest.mark.long
def test_each_furnace_is_decoked_once_and_fewer_run_while_ethane_is_short():
    plan = run_json("plan", FOLDER / "decoking.toml", "--forecast", FOLDER / "data" / "supply.csv")
    periods = [period["values"] for period in plan["periods"]]
    online = np.array([[values[f"furnace_{i}.online"] for i in FURNACES] for values in periods])
    lives = np.array([[values[f"life_{i}"] for i in FURNACES] for values in periods])
    gains = np.diff(lives, axis=0)
    assert lives.min() > -1e-6
    assert lives[-1].min() > 0.25 - 1e-6
    assert np.all(gains[online[1:] == 1] < -0.02)
    assert np.maximum(gains, 0).sum(axis=1).max() < 1 + 1e-6
    assert list(np.sum(np.diff(online, axis=0) < 0, axis=0)) == [1] * 5
    assert list(online[12:20, :3].sum(axis=1)) == [2] * 8
