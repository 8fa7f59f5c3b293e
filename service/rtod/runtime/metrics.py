"""Prometheus metrics of one service."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from rtod.runtime.runner import UnitRunner
from rtod.store import CycleRecord


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self._cycles = Counter("rtod_cycles", "Cycles ended.", ["unit", "outcome", "reason"], registry=registry)
        self._skipped = Counter(
            "rtod_cycles_skipped", "Cycles due while the last still ran.", ["unit"], registry=registry
        )
        self._cpu = Histogram("rtod_cycle_cpu_seconds", "CPU time of a cycle.", ["unit"], registry=registry)
        self._alive = Gauge("rtod_unit_alive", "1 while the cycle loop runs.", ["unit"], registry=registry)
        self._connected = Gauge("rtod_source_connected", "1 while the link is up.", ["source"], registry=registry)

    def follow(self, runner: UnitRunner) -> None:
        self._alive.labels(runner.unit.name).set_function(lambda: runner.alive)
        self._connected.labels(runner.unit.config.cycle.source).set_function(lambda: runner.source.fault is None)

    def count(self, cycle: CycleRecord) -> None:
        self._cycles.labels(cycle.unit, cycle.outcome, cycle.reason).inc()
        if "cpu_seconds" in cycle.detail:
            self._cpu.labels(cycle.unit).observe(cycle.detail["cpu_seconds"])

    def count_skipped(self, unit: str) -> None:
        self._skipped.labels(unit).inc()
