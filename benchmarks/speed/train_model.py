"""A train of the built-in splitters. A fifth of each one's bottoms joins the fresh feed of the next."""

from rtod_models import Model
from rtod_models.splitter import model as splitter
from rtod_models.splitter.properties import molar_mass

PASSED_ON = 0.2


def build(columns):
    m, template = Model("train"), splitter.build()
    upstream, margin, power = (2.6, 0.166), 0, 0
    for k in range(columns):
        fresh = m.parameter(f"fresh_feed[{k}]", value=39.9 + 0.1 * (7 * k % 11 - 5), unit="t/h")
        flow = m.variable(f"feed_flow[{k}]", guess=42.5, unit="t/h")
        z = m.variable(f"feed_propylene[{k}]", guess=0.75)
        streams = [(fresh, 0.788), upstream]
        m.equation(f"mixer {k} mass balance", flow, fresh + upstream[0], scale=40)
        m.equation(
            f"mixer {k} propylene balance", flow * z / molar_mass(z), sum(w * x / molar_mass(x) for w, x in streams)
        )

        c = m.include(f"c{k}", template, {"feed_flow": flow, "feed_propylene": 100 * z})
        upstream = (PASSED_ON * c["bottom_flow"], c["bottom_propylene"] / 100)
        sold = c["bottom_flow"] * (1 - PASSED_ON * (k < columns - 1))
        margin += 893.6 * c["top_flow"] + 229.08 * sold - 397.25 * fresh - 0.013 * c["cooling_water"]
        power += c["compressor_power"]
    m.expression("margin", margin, unit="money/h")
    m.expression("power", power, unit="MW")
    return m
