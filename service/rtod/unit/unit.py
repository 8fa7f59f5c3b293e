"""One process unit: a model, and the three parts that are built on it and checked against each other."""

import copy
from collections.abc import Collection
from pathlib import Path

from rtod.errors import ConfigError
from rtod.unit.calculated import build_calculations
from rtod.unit.economics import UnitEconomics
from rtod.unit.equations import build_model
from rtod.unit.estimation import UnitEstimation
from rtod.unit.overrides import Overrides
from rtod.unit.source import UnitSource
from rtod.unit.tags import UnitTags
from rtod.unit.wiring import build_wires
from rtod_models import ModelError
from rtod_models.errors import excerpt, suggest
from rtod_models.examples import example_folder, example_names
from rtod_models.parts import switched_by
from rtod_models.system import System


def load_unit(path: str | Path) -> "Unit":
    """Read and check a unit file, or an example by its name. Raises `ConfigError`, naming the place and the fix."""
    return Unit(UnitSource.read(locate(path)))


def locate(name: str | Path) -> Path:
    """An example's unit file if this is its name, or if it could not be meant as a file; or else the file itself."""
    path = Path(name)
    is_bare = len(path.parts) == 1 and not path.suffix
    if not is_bare or path.is_file() or (path.exists() and str(name) not in example_names()):
        return path
    try:
        return example_folder(str(name)) / "unit.toml"
    except ModelError as error:
        raise ConfigError(f"There is no such file. {error}") from None


class Unit:
    """Building a unit checks it. A function takes the part that it needs: `tags`, `estimation` or `economics`."""

    def __init__(self, source: UnitSource, *, simulated: bool = False) -> None:
        """The `simulated` plant's model has the options of `[simulation]` too."""
        config = source.parse()
        self.source = source
        self.config = config
        self.name = config.name or source.path.stem
        self.schedule = config.cycle
        self.timing = config.cycle.timing()
        self.simulation = config.simulation

        options = config.model.options | (config.simulation.options if simulated else {})
        section = config.model.model_copy(update={"options": options})
        self.model = build_model(self.name, section, config, source)
        self.system = system = System.of(self.model)
        system.spare_inputs = [name for name in config.decisions if name in system.index]

        self.estimation = estimation = UnitEstimation(system, config, source)
        laboratory_tags = estimation.laboratory.tags if estimation.laboratory else []
        self.tags = UnitTags(config, laboratory_tags, build_calculations(config, source))
        self.economics = UnitEconomics(
            system, config, source, self.tags, estimation.meters, estimation.estimates, estimation.fitted_range
        )
        estimation.serve(self.economics.holding, self.economics.adapter)
        self.tags.wires = build_wires(system, config, source)
        estimation.speak_in(self.tags, config)
        self._watching: dict[tuple[str, ...], Unit] = {}
        self._check()

    def prepare(self) -> None:
        """Build the solvers now, so that the first cycle does not wait for them."""
        self.estimation.prepare()
        self.economics.prepare()

    def label(self, name: str) -> str:
        """What people call a quantity, a price, a limit or a piece of equipment: its description, or else its name."""
        descriptions = self.config.descriptions
        subject, _, side = name.rpartition(".")
        if name not in descriptions and side in ("lower", "upper") and subject in descriptions:
            return f"{descriptions[subject]}, {side} limit"
        return descriptions.get(name, name)

    def known(self, overrides: Overrides) -> Overrides:
        """Without those whose names this unit file does not have, as after an edit."""
        limits = self.economics.keyed_limits({})
        return Overrides(
            {name: value for name, value in overrides.prices.items() if name in self.economics.price_names},
            {key: value for key, value in overrides.limits.items() if key in limits},
            overrides.out_of_service.intersection(self.estimation.measured),
            {name: word for name, word in overrides.confirmed.items() if name in self.economics.price_names},
            {name: until for name, until in overrides.put_off.items() if name in self.economics.planning.choices},
            overrides.accepted,
        )

    def without_limits(self, absent: Collection[str]) -> "Unit":
        """A copy that ignores these tags of the MPC's live limits."""
        if not absent:
            return self
        unit = copy.copy(self)
        unit.tags = self.tags.without_limits(absent)
        unit.economics = copy.copy(self.economics)
        unit.economics.tags = unit.tags
        return unit

    def watching(self, names: Collection[str]) -> "Unit":
        """A copy whose optimiser can limit these quantities too. It is kept, since its solvers must be built."""
        key = tuple(sorted(set(names)))
        if not key or self.economics.nlp is None or self.economics.nlp.subjects.keys() >= set(key):
            return self
        if key not in self._watching:
            self._watching[key] = copy.copy(self)
            self._watching[key].economics = self.economics.watching(key)
        return self._watching[key]

    def _check(self) -> None:
        """What spans the parts, so that none of them can check it."""
        at = self.source.at
        with at("[simulation] options"):
            if self.simulation.options and not self.config.model.use:
                raise ValueError('They go to the model that [model] "use" names. Add that, or remove them.')
        with at("[cycle] mode"):
            if self.schedule.mode == "closed-loop" and self.tags.closed_loop_fault:
                raise ValueError(self.tags.closed_loop_fault)
        with at("[targets] and [mpc]"):
            self.tags.check_written()
        with at("[descriptions]"):
            self._check_descriptions()

    def _check_descriptions(self) -> None:
        if not self.config.descriptions:
            return
        limits = self.economics.keyed_limits({})
        known = {*self.system.quantities, *self.economics.price_names, *limits, *self.config.equipment}
        known |= {limit.name for limit in limits.values()}
        known |= {switched_by(switch) for switch in self.system.switches}
        known |= set(self.estimation.laboratory.analyses if self.estimation.laboratory else ())
        described: dict[str, str] = {}
        for name, words in self.config.descriptions.items():
            if name not in known:
                kinds = "a quantity, a price, a limit or a piece of equipment"
                raise ValueError(f'"{excerpt(name)}" is not {kinds}. {suggest(name, known)}')
            if described.setdefault(words, name) != name:
                raise ValueError(f'{described[words]} and {name} are both "{words}". Describe them differently.')
