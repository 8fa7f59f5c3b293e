import math

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtod_models import ModelError
from rtod_models.expressions import MAX_LENGTH, parse_equation, parse_formula

VALUES = {"a": 2.0, "b": 3.0, "yield": 0.5, "x[1]": 7.0, "furnace_1.cot": 850.0, "ΔP": 1.5}
NAMES = {name: ca.SX(value) for name, value in VALUES.items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b * 4", 14),
        ("a - b - 1", -2),
        ("a / b / 2", 1 / 3),
        ("-a**2", -4),
        ("a**-1", 0.5),
        ("a**b**2", 512),
        ("a^b", 8),
        ("1.5e2 + .5 + 2.", 152.5),
        ("yield * x[1] + furnace_1.cot - ΔP", 852),
        ("max(a, b, 1) + min(a, b)", 5),
        ("log(exp(a)) + log10(100) + sqrt(9) + abs(-1)", 8),
        ("a × b − 1", 5),
        (" a\n+\tb ", 5),
        ("pi", math.pi),
    ],
)
def test_formulas_follow_the_rules_of_algebra(text, expected):
    assert float(parse_formula(text, NAMES)) == pytest.approx(expected)


leaves = st.sampled_from([("a", 2.0), ("b", 3.0), ("0.25", 0.25), ("7", 7.0)])


def combine(children):
    operations = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__}
    return st.tuples(children, st.sampled_from(list(operations)), children).map(
        lambda t: (f"({t[0][0]} {t[1]} {t[2][0]})", operations[t[1]](t[0][1], t[2][1]))
    ) | children.map(lambda t: (f"-tanh({t[0]})", -math.tanh(t[1])))


@given(st.recursive(leaves, combine, max_leaves=25))
def test_any_tree_evaluates_as_it_was_built(tree):
    assert float(parse_formula(tree[0], NAMES)) == pytest.approx(tree[1], abs=1e-9)


@given(st.text("ab1.e+-*/^(),=<> []_expmax'\"\\\n²", max_size=30) | st.text(max_size=10))
def test_any_text_gives_a_formula_or_a_message(text):
    try:
        assert parse_formula(text, NAMES).is_scalar()
    except ModelError as error:
        assert str(error).endswith((".", "?"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + yeild = 1", 'Unknown name "yeild". Did you mean "yield"?'),
        ("expp(a) = 1", 'Did you mean "exp"?'),
        ("2a = 1", 'To multiply, write "*"'),
        ("a(b + 1) = 1", 'To multiply, write "a * (...)"'),
        ("0,5 * a = 1", "Write decimals with a point"),
        ("(a + b = 1", 'where ")" should be'),
        ("a + = 1", "character 5"),
        ("a + b", 'exactly one "="'),
        ("a <= b", 'exactly one "="'),
        ("1e999 = a", "too large"),
        ("(" * 5000 + "a" + ")" * 5000 + " = 1", "levels deep"),
        ("-" * 5000 + "a = 1", "levels deep"),
        ("a+" * MAX_LENGTH + "a = 1", "the limit is"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_fix(text, message):
    with pytest.raises(ModelError) as caught:
        parse_equation(text, NAMES)
    assert message in str(caught.value)


def test_text_is_never_executed(tmp_path):
    marker = tmp_path / "ran"
    for text in (f"open({str(marker)!r}, 'w')", f"__import__('os').mkdir({str(marker)!r})", "a.__class__"):
        with pytest.raises(ModelError):
            parse_formula(text, NAMES)
    assert not marker.exists()


def test_a_balance_may_have_thousands_of_terms():
    assert float(parse_formula(" + ".join(["a"] * 20_000), NAMES)) == 40_000
