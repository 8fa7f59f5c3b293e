"""One process unit: its model, meters and economics, checked against each other."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rtod.errors import ConfigError
from rtod.steps.benefit import Appraiser
from rtod.steps.economic_nlp import EconomicNlp
from rtod.steps.economics import LOWER, UPPER, Limit
from rtod.steps.fit import FitOptions, Fitter
from rtod.steps.holding import Holding
from rtod.steps.least_squares import LeastSquares
from rtod.steps.optimize import Optimizer
from rtod.steps.reconcile import ReconcileOptions, Reconciler
from rtod.steps.search import SearchOptions
from rtod.steps.significance import SignificanceOptions
from rtod.steps.solving import SolverOptions
from rtod.steps.transients import HorizonEstimator
from rtod.steps.uncertainty import State, known
from rtod.steps.window import Window
from rtod.unit import instruments
from rtod.unit.adaptation import build_adapter
from rtod.unit.benefit import build_bookkeeper, build_holding
from rtod.unit.control import build_control
from rtod.unit.equations import build_model
from rtod.unit.laboratory import build_laboratory, laboratory_meters, with_calibrated
from rtod.unit.objective import build_economics
from rtod.unit.source import UnitSource
from rtod.unit.transients import build_grid
from rtod.unit.wiring import Wire, build_wires
from rtod.wording import number
from rtod_models.errors import listing
from rtod_models.system import System


@dataclass(frozen=True)
class Overrides:
    """What people have changed in a running unit: prices and limits by name, and meters taken out."""

    prices: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)
    out_of_service: frozenset[str] = frozenset()

    def known_to(self, unit: "Unit") -> "Overrides":
        """Without those whose names an edited unit file no longer has."""
        prices, limits = unit.economics.price_names if unit.economics else (), unit.keyed_limits({})
        return Overrides(
            {name: value for name, value in self.prices.items() if name in prices},
            {key: value for key, value in self.limits.items() if key in limits},
            self.out_of_service.intersection(unit.config.measurements),
        )


NO_OVERRIDES = Overrides()


def load_unit(path: str | Path) -> "Unit":
    """Read and check a unit file. Raises `ConfigError`, naming the place and the fix, if it is wrong."""
    return Unit(UnitSource.read(Path(path)))


class Unit:
    """Building a unit checks it. Its solvers are built on first use, and are not thread-safe."""

    def __init__(self, source: UnitSource, *, simulated: bool = False) -> None:
        """The `simulated` plant's model has the options of `[simulation]` too."""
        self.source = source
        self.config = config = source.parse()
        self.name = config.name or source.path.stem
        options = config.model.options | (config.simulation.options if simulated else {})
        self.model = build_model(
            self.name, config.model.model_copy(update={"options": options}), config.switches, source
        )
        self.system = System.of(self.model)
        self.timing = config.cycle.timing()
        self.meters = instruments.build_meters(self.system, config, source)
        self.laboratory_meters = laboratory_meters(self.system, config, source)
        self.all_meters = [*self.meters, *self.laboratory_meters]
        self.estimates = with_calibrated(instruments.build_estimates(self.system, config, source), config)
        instruments.check_switches(self.system, config, source)
        self.correlations = instruments.build_correlations(config, source)
        self.steady_test = instruments.build_steady_test(self.meters, config.steady, self.timing, source)
        self.laboratory = build_laboratory(self.system, config, self.steady_test, self.timing, source)
        self.economics = build_economics(self.system, config, config.economics, source) if config.economics else None
        self.significance = SignificanceOptions(**config.significance.model_dump())
        self.solver_options = SolverOptions(**config.solver.model_dump())
        self._check()
        self.control = build_control(self.system, config, source)
        self.adapter = build_adapter(self.system, config, self.economics, self.meters, self.timing, source)
        self.holding = build_holding(self.system, config, source)
        self.horizon = build_grid(self.system, config, self.timing, source)
        self.bookkeeper = build_bookkeeper(config, self.timing, source)
        self.wires = build_wires(self.system, config, source)
        if config.search.method != "local":
            _ = self.optimizer  # It checks the bounds that a search needs.

    @property
    def can_optimize(self) -> bool:
        return bool(self.config.decisions)

    @property
    def history(self) -> int:
        """How many samples a cycle is given."""
        return max(self.steady_test.history, self.horizon.length + 1 if self.horizon else 0)

    @cached_property
    def reconciler(self) -> Reconciler:
        options = ReconcileOptions(**self.config.reconcile.model_dump(exclude={"correlations"}))
        rotating = options.estimability == "rotational" and bool(self.estimates)
        problem = LeastSquares(
            self.system, self.all_meters, self.estimates, self.correlations, self.solver_options, rotating=rotating
        )
        return Reconciler(problem, options)

    @cached_property
    def fitter(self) -> Fitter:
        """For the laboratory's samples."""
        options = self.reconciler.options
        return Fitter(
            self.reconciler.problem, FitOptions(options.alpha, options.estimability, options.min_estimability, 0)
        )

    @cached_property
    def optimizer(self) -> Optimizer:
        if self.economic_problem is None or not self.can_optimize:
            raise ConfigError(f"{self.source.path.name} has nothing to optimise. Add [economics] and [decisions].")
        fitting = self.reconciler.problem
        optimizer = Optimizer(self.economic_problem, (fitting.lower, fitting.upper))
        with self.source.at("[search]"):
            optimizer.search_by(SearchOptions(**self.config.search.model_dump()))
        return optimizer

    @cached_property
    def economic_problem(self) -> EconomicNlp | None:
        if self.economics is None:
            return None
        return EconomicNlp(self.system, self.economics, self.reconciler.problem.free, self.solver_options)

    @cached_property
    def appraiser(self) -> Appraiser | None:
        if self.economic_problem is None or self.holding is None:
            return None
        fitted, ledger = [estimate.name for estimate in self.estimates], self.config.ledger
        return Appraiser(self.economic_problem, self.holding, fitted, ledger.baseline, ledger.repeatability)

    @cached_property
    def horizon_estimator(self) -> HorizonEstimator | None:
        if self.horizon is None:
            return None
        holding, reconciler = self.holding or Holding(self.system, (), ()), self.reconciler
        return HorizonEstimator(reconciler.problem, len(self.meters), holding, self.horizon, reconciler.options.alpha)

    def prepare(self) -> None:
        """Build the solvers now, so that the first cycle does not wait for them."""
        if self.holding:
            self.holding.prepare()
        if self.adapter:
            self.adapter.prepare()
            return
        self.reconciler.problem.prepare()
        if self.horizon_estimator:
            _ = self.horizon_estimator.dynamics
        if self.can_optimize:
            self.optimizer.problem.prepare()

    @cached_property
    def price_tags(self) -> dict[str, str]:
        prices = self.config.economics.prices if self.config.economics else {}
        return {name: price.tag for name, price in prices.items() if price.tag}

    @cached_property
    def limit_tags(self) -> dict[tuple[str, int], str]:
        """The tags of the MPC's live limits, by target and side."""
        return {
            (name, side): tag
            for name, target in self.config.targets.items()
            for side, tag in ((LOWER, target.low_limit), (UPPER, target.high_limit))
            if tag
        }

    @cached_property
    def switch_tags(self) -> dict[str, str]:
        return {name: switch.tag for name, switch in self.config.switches.items() if switch.tag}

    @cached_property
    def live_tags(self) -> list[str]:
        """The tags of which only the newest value counts."""
        return list(dict.fromkeys([*self.price_tags.values(), *self.limit_tags.values(), *self.switch_tags.values()]))

    @cached_property
    def read_tags(self) -> list[str]:
        return list(dict.fromkeys([*(meter.tag for meter in self.meters), *self.live_tags]))

    @cached_property
    def laboratory_tags(self) -> list[str]:
        """They are read too, but are not part of a cycle's window."""
        return [tag for tag in (self.laboratory.tags if self.laboratory else ()) if tag not in self.read_tags]

    @cached_property
    def lenient_tags(self) -> frozenset[str]:
        """Those whose uncertain values count as good."""
        return frozenset(
            entry.tag or name for name, entry in self.config.measurements.items() if entry.accept_uncertain
        )

    @property
    def mpc_source(self) -> str:
        return str(self.config.mpc.source or self.config.cycle.source)

    @cached_property
    def sources(self) -> list[str]:
        """The names of those that it reads or writes, when it is served."""
        return list(dict.fromkeys([*(str(wire.source) for wire in self.wires.values()), self.mpc_source]))

    def wire(self, tag: str) -> Wire:
        return self.wires.get(tag) or Wire(self.config.cycle.source)

    @cached_property
    def target_tags(self) -> dict[str, str]:
        return {name: target.tag for name, target in self.config.targets.items() if target.tag}

    @cached_property
    def written_tags(self) -> list[str]:
        mpc = self.config.mpc
        return [*self.target_tags.values(), *filter(None, [mpc.heartbeat, mpc.sequence]), *self.soft_sensor_tags]

    @cached_property
    def soft_sensor_tags(self) -> list[str]:
        return [tag for s in self.config.soft_sensors.values() for tag in (s.tag, s.sigma_tag, s.valid_tag) if tag]

    @property
    def closed_loop_fault(self) -> str | None:
        """Why this unit cannot send targets, or None if it can."""
        untagged = [name for name in self.config.targets if name not in self.target_tags]
        if untagged or not self.target_tags:
            return f"Closed loop needs a tag for {listing(untagged) or 'at least one target'}, under [targets]."
        return None

    def live_values(
        self, window: Window, overrides: Overrides, idle: tuple[str, ...] = ()
    ) -> tuple[dict[str, float], str | None]:
        """The prices and limits that come from tags, and a sentence if one that is needed has no value."""
        live = {tag: value for tag in self.live_tags if (value := window.latest(tag)) is not None}
        needed = [
            *(tag for (name, _), tag in self.limit_tags.items() if not name.startswith(idle)),
            *(tag for name, tag in self.price_tags.items() if name not in overrides.prices),
        ]
        if bad := [tag for tag in needed if tag not in live]:
            fault = window.faults.get(bad[0], "nothing has arrived yet")
            return live, f"The price or limit {listing(bad)} has no good value ({fault})."
        return live, None

    def prices(self, live: Mapping[str, float], overrides: Overrides = NO_OVERRIDES) -> dict[str, float]:
        """The prices that are known: overridden, else from `live` by their tags, else from the file."""
        declared = self.config.economics.prices if self.config.economics else {}
        prices = {name: overrides.prices.get(name, live.get(p.tag or "", p.value)) for name, p in declared.items()}
        return {name: value for name, value in prices.items() if value is not None}

    def switches(self, live: Mapping[str, float]) -> dict[str, float]:
        """Each switch: from `live` by its tag, else as declared. Raises `ConfigError` unless it is 0 or 1."""
        for name, tag in self.switch_tags.items():
            if live.get(tag, 0) not in (0, 1):
                raise ConfigError(f"{tag} is {live[tag]:g}, and must be 1 or 0 to switch {name}. Correct it.")
        declared = self.system.quantities
        return {name: live.get(self.switch_tags.get(name, ""), declared[name].guess) for name in self.system.switches}

    def objective_at(self, state: State, live: Mapping[str, float]) -> tuple[float | None, float | None]:
        """The objective and its sigma; None if there is none, a price is lacking or it is unobservable."""
        problem, prices = self.economic_problem, self.prices(live)
        if problem is None or len(prices) < len(problem.economics.price_names):
            return None, None
        values, errors = problem.watch_state(state, np.array(list(prices.values())))
        return known(values[0] + 0 * errors.sigmas[0]), known(errors.sigmas[0])

    def outside_fit(
        self, values: Mapping[str, float | None], sigmas: Mapping[str, float | None] | None = None
    ) -> list[str]:
        """The names whose values are beyond `[model] fitted` by more than three of any sigmas."""
        return [
            name
            for name, (low, high) in self.config.model.fitted.items()
            if (value := values.get(name)) is not None
            and max(low - value, value - high) > 3 * ((sigmas or {}).get(name) or 0) + 1e-7 * abs(value)
        ]

    def extrapolations(
        self, where: str, values: Mapping[str, float | None], sigmas: Mapping[str, float | None] | None = None
    ) -> list[str]:
        """A warning for each of those. `where` starts the sentence."""
        return [
            f"{where}, {name} is {number(values[name], self.system.quantities[name].unit)}, and the model was fitted "
            f"from {low:g} to {high:g}, so it extrapolates."
            for name in self.outside_fit(values, sigmas)
            for low, high in [self.config.model.fitted[name]]
        ]

    def limits(self, live: Mapping[str, float], overrides: Overrides = NO_OVERRIDES) -> list[Limit]:
        return list(self.keyed_limits(live, overrides).values())

    def keyed_limits(self, live: Mapping[str, float], overrides: Overrides = NO_OVERRIDES) -> dict[str, Limit]:
        """The declared limits, then those of the MPC's that `live` has.

        A key is the limit's name, with ".lower" or ".upper" added where one name has both sides.
        """
        limits = [*(self.economics.limits if self.economics else ())] + [
            Limit(f"{name}.{'low' if side == LOWER else 'high'}_limit", name, side, live[tag], "live")
            for (name, side), tag in self.limit_tags.items()
            if tag in live
        ]
        uses = Counter(limit.name for limit in limits)
        keyed: dict[str, Limit] = {}
        for limit in limits:
            key = limit.name if uses[limit.name] == 1 else f"{limit.name}.{'upper' if limit.side == UPPER else 'lower'}"
            while key in keyed:
                key += "'"
            keyed[key] = replace(limit, bound=overrides.limits.get(key, limit.bound))
        return keyed

    def _check(self) -> None:
        config, at = self.config, self.source.at
        for name, (low, high) in config.model.fitted.items():
            with at(f"[model] fitted.{name}"):
                instruments.require(self.system, name)
                if not low < high:
                    raise ValueError(f"It runs from {low:g} to {high:g}. Put the lower end first.")
        with at("[simulation] options"):
            if config.simulation.options and not config.model.use:
                raise ValueError('They go to the model that [model] "use" names. Add that, or remove them.')
        with at("[decisions]"):
            if config.decisions and config.economics is None:
                raise ValueError("Decisions need an objective. Add [economics].")
            if config.targets and not config.decisions:
                raise ValueError("Targets need something to optimise. List the inputs that may move here.")
        with at("[model]"):
            if config.decisions and self.system.squareness_fault:
                raise ValueError(self.system.squareness_fault)
        with at("[cycle] mode"):
            if config.cycle.mode == "closed-loop" and self.closed_loop_fault:
                raise ValueError(self.closed_loop_fault)
        with at("[targets] and [mpc]"):
            taken = [*self.live_tags, config.mpc.permit]
            read = [*(meter.tag for meter in self.meters), *self.laboratory_tags]
            for tag in self.written_tags:
                # A target may be a setpoint that is measured too.
                if tag in taken or (tag in read and tag not in self.target_tags.values()):
                    raise ValueError(f"{tag} is written, and also has another use. Give each use its own tag.")
                taken.append(tag)
