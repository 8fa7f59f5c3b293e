"""The store. Its calls block, so the service makes them from threads."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from rtod.errors import ConfigError
from rtod.store.tables import cycles, units

_SUMMARY = [cycles.c[name] for name in ("id", "unit", "started", "outcome", "reason", "message", "targets")]


class StoreError(Exception):
    """The database could not be read or written."""


@dataclass(frozen=True)
class CycleRecord:
    unit: str
    started: datetime
    outcome: str
    reason: str
    message: str
    targets: Mapping[str, float] = field(default_factory=dict)
    detail: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    id: int | None = None


@dataclass(frozen=True)
class UnitRecord:
    """`file_mode` and `version` are those of the unit file that `mode` and `memory` went with."""

    name: str
    mode: str
    file_mode: str
    sequence: int
    version: str
    memory: Mapping[str, Any]


class Store:
    """Opening a store brings it to today's format. Raises `ConfigError` if it cannot be opened."""

    def __init__(self, path: Path) -> None:
        self._engine = sa.create_engine(sa.URL.create("sqlite", database=str(path)), connect_args={"timeout": 10})
        sa.event.listen(self._engine, "connect", _configure_sqlite)
        sa.event.listen(self._engine, "begin", _begin_sqlite)
        config = Config()
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        try:
            with self._transaction() as connection:
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        except CommandError:
            self.close()
            raise ConfigError(
                f"{path} was written by a newer rtod. Upgrade rtod, or name another file under [store]."
            ) from None
        except StoreError as error:
            self.close()
            raise ConfigError(
                f"Cannot use {path} as the store: {error}. Check its folder, or change [store] url."
            ) from None

    def close(self) -> None:
        self._engine.dispose()

    def save(self, cycle: CycleRecord, unit: UnitRecord, *, pending: bool = False) -> CycleRecord:
        """Add or replace a cycle, with the unit's state after it, in one transaction.

        A `pending` cycle is the intent to write targets. It stays out of listings until it is replaced,
        or until `resume` shows it as it was left.
        """
        row = {name: getattr(cycle, name) for name in ("unit", "outcome", "reason", "message", "targets", "detail")}
        row["started"] = cycle.started.astimezone(UTC).replace(tzinfo=None)
        row |= {"inputs": zlib.compress(json.dumps(cycle.inputs).encode()), "pending": pending}
        with self._transaction() as connection:
            if cycle.id is None:
                cycle = replace(cycle, id=connection.scalar(cycles.insert().values(row).returning(cycles.c.id)))
            else:
                connection.execute(cycles.update().where(cycles.c.id == cycle.id).values(row))
            _put_unit(connection, unit)
        return cycle

    def save_unit(self, unit: UnitRecord) -> None:
        with self._transaction() as connection:
            _put_unit(connection, unit)

    def resume(self, name: str) -> UnitRecord | None:
        """A unit's state, as it was left."""
        with self._transaction() as connection:
            connection.execute(cycles.update().where(cycles.c.unit == name, cycles.c.pending).values(pending=False))
            row = connection.execute(units.select().where(units.c.name == name)).mappings().first()
        return None if row is None else UnitRecord(**{str(key): value for key, value in row.items()})

    def cycles(self, unit: str, limit: int, before: int | None = None) -> list[CycleRecord]:
        """Newest first, without their detail and inputs."""
        query = sa.select(*_SUMMARY).where(cycles.c.unit == unit, ~cycles.c.pending)
        query = query if before is None else query.where(cycles.c.id < before)
        with self._transaction() as connection:
            rows = connection.execute(query.order_by(cycles.c.id.desc()).limit(limit)).mappings().all()
        return [_record(row) for row in rows]

    def cycle(self, unit: str, cycle_id: int) -> CycleRecord | None:
        query = sa.select(*_SUMMARY, cycles.c.detail, cycles.c.inputs)
        query = query.where(cycles.c.unit == unit, cycles.c.id == cycle_id, ~cycles.c.pending)
        with self._transaction() as connection:
            row = connection.execute(query).mappings().first()
        return None if row is None else _record({**row, "inputs": json.loads(zlib.decompress(row["inputs"]))})

    @contextmanager
    def _transaction(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except sa.exc.SQLAlchemyError as error:
            raise StoreError(str(getattr(error, "orig", error))) from error


def _record(row: Mapping[Any, Any]) -> CycleRecord:
    return CycleRecord(**{**row, "started": row["started"].replace(tzinfo=UTC)})


def _put_unit(connection: sa.Connection, unit: UnitRecord) -> None:
    if not connection.execute(units.update().where(units.c.name == unit.name).values(asdict(unit))).rowcount:
        connection.execute(units.insert().values(asdict(unit)))


def _configure_sqlite(connection: Any, _: Any) -> None:
    # Python's driver would leave schema changes outside the transaction, so a crash could half migrate.
    connection.isolation_level = None
    # Readers must not block the record of a cycle, and an intent must survive a power cut.
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")


def _begin_sqlite(connection: sa.Connection) -> None:
    connection.exec_driver_sql("BEGIN")
