"""Coverage-guided fuzzing of the expression parser: pip install atheris; python -m benchmarks.fuzz -runs=1000000

Any input must give formulas or a `ModelError`, and a formula must have a derivative.
"""

import sys
from contextlib import suppress

import atheris
import casadi as ca

with atheris.instrument_imports(include=["rtod_models.expressions", "rtod_models.errors"]):
    from rtod_models import ModelError
    from rtod_models.expressions import parse_relation

NAMES = {name: ca.SX.sym(name) for name in ("a", "b", "x[1]", "unit.flow")}
WORDS = [*NAMES, *"+-*/^(),=<> .e0123456789", "**", "<=", "exp(", "min(", "sqrt(", "der(", "1e308", "pi"]


def parse(data):
    # As raw text, and as a string of the grammar's own words, which reaches far deeper.
    for text in (data.decode(errors="replace"), "".join(WORDS[byte % len(WORDS)] for byte in data)):
        with suppress(ModelError):
            for side in parse_relation(text, NAMES).sides:
                assert ca.gradient(side, NAMES["a"]).is_scalar()


if __name__ == "__main__":
    atheris.Setup([*sys.argv, "-seed=1", "-timeout=5"], parse)
    atheris.Fuzz()
