"""A plant with the model's own equations, whose optimum is therefore known."""

from collections.abc import Mapping
from statistics import fmean

from rtod.config.simulation import SimulationSection
from rtod.economics.optimizer import Optimum
from rtod.economics.problem import LimitKind
from rtod.errors import ConfigError
from rtod.numerics.uncertainty import State
from rtod.plant.base import Performance, Plant, Score, check_simulation, share_of_gain
from rtod.plant.mpc import stand_in
from rtod.unit import Unit, UnitEconomics
from rtod.unit.instruments import require
from rtod_models import DynamicSimulation, SimulationError
from rtod_models.numeric import Array
from rtod_models.simulate import SteadySolver


class SimulatedPlant(Plant):
    """Raises `ConfigError` if the unit cannot be simulated."""

    truth: DynamicSimulation

    def __init__(
        self, unit: Unit, seed: int = 0, *, noise: float = 1.0, settings: SimulationSection | None = None
    ) -> None:
        """`settings` take the place of the file's `[simulation]`."""
        unit = Unit(unit.source, simulated=True) if unit.simulation.options else unit
        settings = settings or unit.simulation
        check_simulation(unit)
        with unit.source.at("[simulation]"):
            for name in settings.start:
                require(unit.system, name, "input", "parameter")
        try:
            truth = DynamicSimulation(unit.model, settings.start)
        except SimulationError as error:
            raise ConfigError(f"{unit.source.path.name}, [simulation] start: {error} Change the start.") from None
        self._limits = [limit for limit in unit.economics.limits({}) if limit.kind is LimitKind.CONSTRAINT]
        super().__init__(unit, settings, seed, noise, truth, stand_in(unit, truth), list(unit.economics.decisions))
        self._first = self.setpoints | self.choices
        self._start = self.performance.objective
        self._best = self._best_objective()
        self._rated_at = 0.0

    def settable(self) -> tuple[list[str], list[str]]:
        inputs = [name for name in self.unit.model.names("input") if name not in self.setpoints]
        return inputs, list(self.unit.model.names("parameter"))

    def require_settable(self, name: str) -> None:
        require(self.unit.system, name, "input", "parameter")

    @property
    def score(self) -> Score:
        if self.is_disturbed_since(self._rated_at, self._settings.average or self.unit.timing.window):
            self._rate()
        final = fmean(self._objectives)
        share = share_of_gain(self._start, final, self._best)
        return Score(self.truth.time / 3600, self._start, final, self._best, share, self._limit_scores())

    def performance_at(self, point: Array) -> Performance:
        """At today's prices. The limits of parts that are switched off are not in force."""
        optimizer = self.unit.economics.optimizer
        problem = optimizer.problem
        watched = problem.watch(point, optimizer.price_vector(self.prices)).tolist()
        values = {limit: watched[problem.subjects[limit.subject]] for limit in self._limits}
        idle = self.unit.system.idle_at(point)
        in_force = [limit for limit in self._limits if not limit.lapses(idle)]
        return Performance(watched[0], values, in_force)

    def _perform(self) -> Performance:
        return self.performance_at(self.truth.point)

    def _sense(self) -> Mapping[str, float]:
        idle = self.unit.system.idle_at(self.truth.point)
        return {name: 0.0 if idle.owns(name) else self.truth[name] for name in self._recent}

    def _own_changes(self, seconds: float) -> dict[str, float]:
        """A store that is full spills, and one that is empty stays so."""
        system = self.unit.system
        levels = {}
        for store in self.unit.economics.planning.rules.stores:
            level = self.truth[store.name] + self.truth[store.rate] * seconds / system.seconds_per_time_unit
            levels[store.name] = min(
                max(level, system.quantities[store.name].lower), system.quantities[store.name].upper
            )
        return levels

    def _rate(self) -> None:
        """What the first setpoints and the best ones would earn under today's disturbances."""
        system = self.unit.system
        self._rated_at = self.truth.time
        left_alone, fault = SteadySolver(system).solve(system.with_values(self.truth.point, self._first))
        if not fault:
            self._start = self.performance_at(left_alone).objective
        self._best = self._best_objective()

    def _best_objective(self) -> float | None:
        best = true_optimum(self.unit.economics, self.truth.point, self.prices)
        return best.objective if best else None


def true_optimum(economics: UnitEconomics, point: Array, prices: Mapping[str, float]) -> Optimum | None:
    """In steady state, with the best line-up whatever it costs to get there. None if no optimum keeps the limits."""
    state = State.exact(point)
    limits = economics.limits({})
    switches = economics.chooser.best_in_steady_state(point, prices, limits) if economics.planning.choices else None
    optimum = economics.optimizer.optimize(state, prices, limits, switches=switches)
    return None if optimum.slacks or optimum.objective is None else optimum
