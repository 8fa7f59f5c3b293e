"""A stirred tank fed with A and B, whose plant has three reactions and whose model has two.

The constants are those of public research code: P. Petsagkourakis's GP-RTO-EI and D. Zhang's RTOdemo.
"""

import casadi as ca

from rtod_models import Model

HOLDUP = 2105.2  # kg


def build(true_kinetics: bool = False, scaled_constants: bool = False) -> Model:
    """`true_kinetics` gives the plant. `scaled_constants` gives the model GP-RTO-EI's rate constants."""
    m = Model("williams-otto", time_unit="s")
    feed_a = m.input("feed_a", guess=1.8275, lower=0, unit="kg/s")
    feed_b = m.input("feed_b", guess=4.768, lower=0, unit="kg/s")
    kelvin = m.input("temperature", guess=78.2, lower=0, upper=200, unit="°C") + 273.15
    guesses = {"a": 0.1, "b": 0.4, "e": 0.28, "g": 0.08, "p": 0.11} | ({"c": 0.02} if true_kinetics else {})
    x = {name: m.variable(f"x_{name}", guess=guess, lower=0, upper=1, unit="kg/kg") for name, guess in guesses.items()}
    flow = m.expression("flow", feed_a + feed_b, unit="kg/s")
    first, second = (HOLDUP * m.parameter(f"rate_factor_{i}", value=1, lower=0) for i in (1, 2))

    if true_kinetics:  # A + B → C, B + C → P + E, C + P → G
        r1 = first * 1.6599e6 * ca.exp(-6666.7 / kelvin) * x["a"] * x["b"]
        r2 = second * 7.2117e8 * ca.exp(-8333.3 / kelvin) * x["b"] * x["c"]
        r3 = HOLDUP * 2.6745e12 * ca.exp(-11111 / kelvin) * x["c"] * x["p"]
        made = {"a": -r1, "b": -r1 - r2, "c": 2 * r1 - 2 * r2 - r3, "e": 2 * r2, "g": 1.5 * r3, "p": r2 - 0.5 * r3}
    else:  # A + 2B → P + E, A + B + P → G
        k1, k2 = 2.189e8 * ca.exp(-8077.6 / kelvin), 4.310e13 * ca.exp(-12438 / kelvin)
        if scaled_constants:
            k1, k2 = ca.exp(-3 - 17 * (383.15 / kelvin - 1)), ca.exp(-4 - 29 * (383.15 / kelvin - 1))
        q1, q2 = first * k1 * x["a"] * x["b"] ** 2, second * k2 * x["a"] * x["b"] * x["p"]
        made = {"a": -q1 - q2, "b": -2 * q1 - q2, "e": 2 * q1, "g": 3 * q2, "p": q1 - q2}

    for name, fraction in x.items():
        fed = {"a": feed_a, "b": feed_b}.get(name, 0)
        m.equation(f"balance of {name.upper()}", HOLDUP * m.der(fraction), fed - flow * fraction + made[name])
    return m
