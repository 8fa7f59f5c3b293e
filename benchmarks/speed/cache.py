"""What a disk cache of built problems would save: reading a model's derivatives back, against working them out."""

import hashlib
import tempfile
from pathlib import Path

import casadi as ca

from benchmarks.speed.peers import timed
from benchmarks.support import Result, example, make_unit


def _trial(name):
    """The model is declared either way, since only its equations can tell whether a stored copy is still true."""
    unit, declaring = timed(make_unit, example(name))
    system = unit.system
    functions, differentiating = timed(lambda: [system.jacobian.function, system.hessian, system.gradients.function])
    building = declaring + differentiating + timed(unit.prepare)[1]
    hashing = timed(lambda: hashlib.sha256(system.equations.serialize().encode()))[1]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{i}.casadi" for i in range(len(functions))]
        saving = sum(timed(function.save, str(path))[1] for function, path in zip(functions, paths, strict=True))
        megabytes = sum(path.stat().st_size for path in paths) / 1e6
        try:
            loading = sum(timed(ca.Function.load, str(path))[1] for path in paths)
        except RuntimeError:
            print(f"CasADi cannot read back the derivatives of {name}, which call Python.")
            return [Result(f"{name}: building, CPU s", building)]
    return [
        Result(f"{name}: building, CPU s", building),
        Result("    the first time with a cache, over that", (building + hashing + saving) / building),
        Result("    later times, over that", (building + hashing + loading - differentiating) / building),
        Result("    on disk, MB", megabytes),
    ]


def results():
    return [result for name in ("splitter", "ethylene", "pygas", "hydrocracker") for result in _trial(name)]
