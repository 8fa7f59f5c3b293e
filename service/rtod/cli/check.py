"""`rtod check`."""

from pathlib import Path

from rtod.cli.output import print_json, say
from rtod.config.reading import parse_toml, read_file
from rtod.unit import load_site, load_unit


def check_file(path: Path, as_json: bool) -> None:
    keys = parse_toml(read_file(path), path.name)
    is_site = "model" not in keys and not keys.keys().isdisjoint({"units", "sources", "http", "store"})
    units = list(load_site(path).units.values()) if is_site else [load_unit(path)]
    if as_json:
        print_json({"status": "ok", "units": [{"name": unit.name} for unit in units]})
        return
    for unit in units:
        system = unit.system
        say(
            f"{unit.name}: {len(system.equation_names)} equations, {len(system.variables)} variables, {len(unit.meters)} measurements."
        )
    say(f"{path.name} is valid.")
