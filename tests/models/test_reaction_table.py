"""A user's own reactions, species and tubes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtod_models import ModelError, Table
from rtod_models.ethylene.flowsheet import separate
from rtod_models.ethylene.model import build, read_coil
from rtod_models.ethylene.species import atoms
from rtod_models.examples import example_folder

TEXTS = {path.stem: path.read_text(encoding="utf-8") for path in (example_folder("ethylene") / "tables").glob("*.csv")}
NETWORK = read_coil().network


def edited(name, old, new):
    assert old in TEXTS[name]
    return read_coil(**{name: Table("mine.csv", TEXTS[name].replace(old, new))})


def test_the_built_in_network_is_whole():
    assert [len(NETWORK.reactions), len(NETWORK.molecules), len(NETWORK.radicals)] == [101, 17, 11]
    assert NETWORK.factors == ["kappa"]


def test_a_table_saved_with_semicolons_and_decimal_commas_reads_the_same():
    text = "Cracking kinetics\r\n\r\n" + TEXTS["reactions"].replace(";", ":").replace(",", ";").replace(".", ",")
    text = text.replace("C2H6", "C₂H₆").replace("87", "８７")
    assert read_coil(reactions=Table("mine.csv", text)).network == NETWORK


@settings(max_examples=20)
@given(st.integers(1, 101), st.sampled_from(["H", "C", "CH3", "C2H4"]), st.sampled_from([1, 2]))
def test_any_unbalanced_row_is_named(number, extra, side):
    lines = [line.split(",") for line in TEXTS["reactions"].splitlines()]
    lines[number][side] += f" + {extra}"
    with pytest.raises(
        ModelError, match=rf"mine\.csv, line {number + 1}: Reaction {lines[number][0]}, .* not balanced"
    ):
        read_coil(reactions=Table("mine.csv", "\n".join(map(",".join, lines))))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("reactions", "45,1-C4H8", "45,1-C3H8", "Reaction 45, .* turns 5 C and 13 H into 6 C and 13 H"),  # as printed
        ("reactions", "8,C3H6,C3H5", "8,C3H6,1-C3H5", "Reaction 8, .* radical 1-C3H5, which no reaction .* uses"),
        ("reactions", "1,C2H6,CH3 + CH3", "1,C2H6,2 CH3", 'line 2: .* "2 CH3" is not a formula'),
        ("reactions", "1,C2H6,CH3 + CH3", "1,C2H6,", "line 2: .* needs 1 to 3 reactants"),
        ("reactions", "10,1-C4H8", "10,3-C4H8", "3-C4H8, which is not in the table of species"),
        ("reactions", "4.0e16,87.5", "4.0e16,87500", "E in kcal/mol"),
        ("reactions", "4.0e16,87.5", "-4.0e16,87.5", "A above 0"),
        ("reactions", "2,C3H8,C2H5 + CH3,2.0e16,84.5", "2,C2H6,CH3 + CH3,4.0e16,87.5", "line 3: .* repeats line 2"),
        ("reactions", "32.8,kappa", "32.8,0.5", "Name a parameter"),
        ("species", "N2,nitrogen", "Ar,argon", "no row for N2"),
        ("species", "27.62,9.56", "27620,9560", "line 2: .* no believable heat capacity"),
        ("coil", "50.7,63.5", "0.0507,0.0635", "line 2: .* diameters of 5 to 2000 mm"),
        ("coil", "yes", "no", "needs a heated section"),
    ],
)
def test_a_bad_row_is_explained(name, old, new, words):
    with pytest.raises(ModelError, match=words):
        edited(name, old, new)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"furnaces": {"a": "ethan", "b": "propane"}}, 'Did you mean "ethane"'),
        ({"furnaces": ["ethane"]}, "is a table of 1 to 20"),
        ({"furnaces": {"F-101": "ethane"}}, "cannot name a furnace"),
        ({"furnaces": {"a": "ethane"}}, "set recycle = false"),
        ({"recycle": "no"}, "true or false"),
        ({"reactions": "mine.csv"}, r"under \[model.tables\]"),
    ],
)
def test_a_bad_option_is_explained(options, words):
    with pytest.raises(ModelError, match=words):
        build(**options)


@given(st.dictionaries(st.sampled_from([*NETWORK.molecules, "C3H4", "C4H2", "i-C4H10"]), st.floats(0, 10), min_size=1))
def test_the_separation_conserves_mass_and_carbon(cracked):
    def carbon_share(formula):
        carbon, hydrogen = atoms(formula)
        return 12.011 * carbon / (12.011 * carbon + 1.008 * hydrogen)

    outlets = separate(cracked)
    light = {"methane": "CH4", "ethylene": "C2H4", "ethane": "C2H6", "propylene": "C3H6", "propane": "C3H8"}
    made = sum(outlets[name] * carbon_share(f) for name, f in (light | {"butane": "C4H10", "carbon": "C"}).items())
    assert made == pytest.approx(sum(flow * carbon_share(f) for f, flow in cracked.items() if atoms(f)[0] < 5))
    assert sum(outlets.values()) == pytest.approx(sum(cracked.values()))
