"""A site: units, the sources that they read and write, and where the service stores and serves."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from rtod.config.reading import check, parse_toml, read_file
from rtod.config.site_file import SiteFile
from rtod.errors import ConfigError
from rtod.unit.source import beside
from rtod.unit.unit import Unit, load_unit
from rtod_connectors.opcua.addresses import parse_address
from rtod_models.errors import suggest


@dataclass(frozen=True)
class Site:
    path: Path
    config: SiteFile
    units: Mapping[str, Unit]

    @property
    def database(self) -> Path:
        return beside(self.path, self.config.store.url.removeprefix("sqlite:///"))


def load_site(path: Path) -> Site:
    """Read and check a site file and its units. Raises `ConfigError` if anything is wrong."""
    data = parse_toml(read_file(path), path.name)
    if "model" in data and "units" not in data:
        raise ConfigError(f"{path.name} is a unit file. Give a site file that lists it; `rtod init` writes one.")
    config = check(SiteFile, data, path.name)
    return assemble(path.absolute(), config, [load_unit(beside(path, name)) for name in config.units])


def assemble(path: Path, config: SiteFile, loaded: list[Unit]) -> Site:
    units: dict[str, Unit] = {}
    writers: dict[object, str] = {}
    for unit in loaded:
        if unit.name in units:
            raise ConfigError(f'{path.name}: two units are named "{unit.name}". Give each its own name = "...".')
        units[unit.name] = unit
        name, mpc = unit.config.cycle.source, unit.config.mpc
        with unit.source.at("[cycle] source"):
            if name is None:
                raise ValueError(
                    f"A unit that is served needs one of the sources of {path.name}. {suggest('', config.sources)}"
                )
            if name not in config.sources:
                raise ValueError(f'{path.name} has no source "{name}". {suggest(name, config.sources)}')
        with unit.source.at("[measurements]"):
            if not unit.meters:
                raise ValueError("A unit that is served needs measurements. Add them.")
        source = config.sources[name]
        with unit.source.at("tags"):
            for tag in filter(None, [*unit.read_tags, mpc.permit]):
                parse_address(tag, source.namespace)
            for tag in unit.written_tags:
                place = (source.url, parse_address(tag, source.namespace))
                if place in writers:
                    raise ValueError(f'{tag} is also written by the unit "{writers[place]}". Give each its own tag.')
                writers[place] = unit.name
    return Site(path, config, units)
