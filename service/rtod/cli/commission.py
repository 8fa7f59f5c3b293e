"""`rtod certificate`, `rtod trust`, `rtod browse` and `rtod tags`: getting to know a server before going live."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import typer

from rtod.cli.exits import NO_SOLUTION
from rtod.cli.output import print_json, print_table, say, warn
from rtod.cli.running import configure_logs
from rtod.config.sources import OpcUaSection
from rtod.errors import ConfigError
from rtod.records import plain
from rtod.unit import Site, Unit, load_site, read_site
from rtod.unit.historians import open_historian
from rtod.unit.wiring import unit_warning
from rtod.wording import duration, number
from rtod_connectors import DataError, LinkError
from rtod_connectors.opcua import certificates
from rtod_connectors.opcua.addresses import parse_address
from rtod_connectors.opcua.browse import NodeFacts, browse, facts_of
from rtod_connectors.opcua.endpoint import Endpoint
from rtod_connectors.opcua.security import describe, offered_certificate
from rtod_connectors.opcua.session import Session
from rtod_connectors.polling import newest
from rtod_connectors.series import Series

Use = tuple[Unit, str, str]
"""A unit, one of its tags, and what that is for."""


@dataclass(frozen=True)
class TagTest:
    unit: str
    tag: str
    use: str
    value: float | None = None
    type: str = ""
    history: bool = False
    problem: str | None = None


def make_identity(folder: Path, uri: str | None, days: int, as_json: bool) -> None:
    paths = folder / "rtod.der", folder / "rtod.key"
    made = certificates.make_certificate(*paths, uri, days)
    if as_json:
        print_json({"status": "ok", "certificate": str(paths[0]), "private_key": str(paths[1]), **_facts(made)})
        return
    say(f"Wrote {paths[0]} and {paths[1]}. Have the first trusted on the server, and keep the second secret.")
    print_table(["", ""], _facts(made).items())


def trust_server(path: Path, source: str | None, fingerprint: str | None, as_json: bool) -> None:
    site = read_site(path)
    endpoint = site.endpoint(site.source_name(source), secrets=False)
    configure_logs(logging.ERROR)
    try:
        offered = asyncio.run(offered_certificate(endpoint))
    except Exception as error:  # The library raises almost anything.
        raise ConfigError(
            f"Cannot reach {endpoint.url}: {describe(error)}. Check the server and its address."
        ) from None
    if offered is None:
        raise ConfigError(
            'This source has security = "none", so there is no certificate to trust. Name a policy first.'
        )
    facts = _facts(offered)
    if fingerprint is not None:
        if re.sub(r"[\s:]", "", fingerprint).lower() not in (facts["sha256"], facts["sha1"]):
            raise ConfigError(f"{endpoint.url} offers another certificate, {facts['sha256']}. Nothing was trusted.")
        _keep(certificates.der(offered), endpoint, facts["sha256"])
    trusted = asyncio.run(certificates.is_trusted(offered, endpoint))
    if as_json:
        print_json({"status": "ok", "trusted": trusted, **facts})
        return
    print_table([endpoint.url, ""], facts.items())
    advice = (
        "Compare a fingerprint with the one on the server itself, then repeat this with --fingerprint and that value."
    )
    say("\nIt is trusted." if trusted else f"\nIt is not trusted. {advice}")


def browse_server(path: Path, source: str | None, start: str | None, depth: int, limit: int, as_json: bool) -> None:
    site = read_site(path)
    name = site.source_name(source)
    namespace = site.opcua(name).namespace

    async def look() -> tuple[list[Any], bool, list[str]]:
        async with _connected(site.endpoint(name)) as session:
            node = session.node_id(parse_address(start, namespace)) if start else None
            if isinstance(node, str):
                raise DataError(f"Cannot start from {start}: {node}.")
            return *await browse(session, node, namespace, depth, limit), session.namespaces

    entries, complete, namespaces = asyncio.run(look())
    if as_json:
        print_json({"status": "ok", "namespaces": namespaces, "nodes": plain(entries), "complete": complete})
        return
    say(f"Namespaces: {', '.join(namespaces[1:])}")
    print_table(["Path", "Tag", ">Value", "Type", "Access"], ([e.path, e.tag, *_cells(e.facts)] for e in entries))
    if not complete or not entries:
        say(
            "\nThere are more: start from a folder, or raise --limit."
            if entries
            else "There is nothing under that node."
        )


def test_tags(path: Path, as_json: bool) -> None:
    site, tests, warnings = load_site(path), list[TagTest](), list[str]()
    for name in dict.fromkeys(name for unit in site.units.values() for name in unit.sources):
        uses = [(u, tag, use) for u in site.units.values() for tag, use in _uses(u) if u.wire(tag).source == name]
        test = _test_server if isinstance(site.config.sources[name], OpcUaSection) else _test_historian
        found, noted = asyncio.run(test(site, name, uses))
        tests, warnings = tests + found, warnings + noted
    failed = sum(test.problem is not None for test in tests)
    warn(warnings)
    if as_json:
        print_json({"status": "failed" if failed else "ok", "tags": plain(tests), "warnings": warnings})
    else:
        print_table(
            ["Unit", "Tag", "Use", ">Value", "Type", "History", "Problem"],
            (
                [
                    t.unit,
                    t.tag,
                    t.use,
                    "" if t.value is None else number(t.value, digits=6),
                    t.type,
                    "yes" * t.history,
                    t.problem or "",
                ]
                for t in tests
            ),
        )
        say(f"\n{failed} of {len(tests)} tags have a problem." if failed else f"\nAll {len(tests)} tags are ready.")
    if failed:
        raise typer.Exit(NO_SOLUTION)


async def _test_historian(site: Site, name: str, uses: Sequence[Use]) -> tuple[list[TagTest], list[str]]:
    """Its tags for the handover are left out: a unit that writes nowhere only advises."""
    historian, now = open_historian(site, name), datetime.now(UTC)
    uses = [(unit, tag, use) for unit, tag, use in uses if tag in (*unit.read_tags, *unit.laboratory_tags)]
    try:
        found = await historian.read(list(dict.fromkeys(tag for _, tag, _ in uses)), now, now, lead_in=True)
    except LinkError as error:
        raise ConfigError(f"Cannot read the source {name}: {error}.") from None
    finally:
        await historian.close()
    tests, warnings = [], []
    for unit, tag, use in uses:
        sample = newest(found[tag], now)
        tests.append(_judge(unit, tag, use, NodeFacts(sample, "", writable=False, history=True)))
        warnings.append(unit_warning(unit.config, unit.system, tag, getattr(found[tag], "unit", "")))
    times = [newest(series, now).time for series in found.values() if isinstance(series, Series) and len(series)]
    if times and (age := (now - max(times)).total_seconds()) > getattr(site.config.sources[name], "stale_after", 0):
        warnings.append(f"its newest value is {duration(age)} old; check its link to the plant, and its time zone")
    return tests, [f"{name}: {warning}." for warning in warnings if warning]


async def _test_server(site: Site, name: str, uses: Sequence[Use]) -> tuple[list[TagTest], list[str]]:
    async with _connected(site.endpoint(name)) as session:
        nodes = {tag: session.node_id(parse_address(tag, site.opcua(name).namespace)) for _, tag, _ in uses}
        known = {tag: node for tag, node in nodes.items() if not isinstance(node, str)}
        facts = dict(zip(known, await facts_of(session, list(known.values())), strict=True))
        warnings = [f"{name}: {warning}." for warning in (await session.inspect())[1].values()]
    tests = [
        _judge(unit, tag, use, facts[tag]) if tag in facts else TagTest(unit.name, tag, use, problem=nodes[tag])
        for unit, tag, use in uses
    ]
    return tests, warnings


def _uses(unit: Unit) -> Iterator[tuple[str, str]]:
    yield from ((meter.tag, "measurement") for meter in unit.meters)
    yield from ((tag, "laboratory") for tag in unit.laboratory_tags)
    yield from ((tag, "soft sensor") for tag in unit.soft_sensor_tags)
    yield from ((tag, "price") for tag in unit.price_tags.values())
    yield from ((tag, "switch") for tag in unit.switch_tags.values())
    yield from ((tag, "limit") for tag in unit.limit_tags.values())
    yield from ((tag, "target") for tag in unit.target_tags.values())
    yield from ((tag, use) for use in ("permit", "heartbeat", "sequence") if (tag := getattr(unit.config.mpc, use)))


def _judge(unit: Unit, tag: str, use: str, facts: NodeFacts) -> TagTest:
    sample, problem = facts.sample, None
    if sample.quality == "bad" or (sample.quality == "uncertain" and tag not in unit.lenient_tags):
        problem = sample.status
    elif tag in unit.written_tags and not facts.writable:
        problem = "it is read-only; make it writable on the server"
    elif use in ("heartbeat", "sequence") and facts.type in ("Boolean", "Byte", "SByte"):
        problem = f"a {facts.type} cannot count; make it an Int32"
    return TagTest(unit.name, tag, use, plain(sample.value), facts.type, facts.history, problem)


@asynccontextmanager
async def _connected(endpoint: Endpoint) -> AsyncIterator[Session]:
    configure_logs(logging.ERROR)
    session = Session(endpoint, {}, lambda *_: None)
    try:
        await session.open()
        yield session
    except Exception as error:
        fault = str(error) if isinstance(error, DataError) and session.age else f"{session.explain(error)}."
        raise ConfigError(fault[0].upper() + fault[1:]) from None
    finally:
        await session.close()


def _keep(certificate: bytes, endpoint: Endpoint, fingerprint: str) -> None:
    path = endpoint.server_certificate or Path(str(endpoint.trust_folder)) / f"{fingerprint[:16]}.der"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and path.read_bytes() != certificate:
            path.replace(path.with_name(f"{path.name}.before-{fingerprint[:8]}"))
        path.write_bytes(certificate)
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}. Check the folder.") from None


def _facts(certificate: Any) -> dict[str, str]:
    return {
        "subject": certificate.subject.rfc4514_string(),
        "valid_until": f"{certificate.not_valid_after_utc:%Y-%m-%d}",
        "sha256": certificates.fingerprint(certificate),
        "sha1": certificates.thumbprint(certificate),
    }


def _cells(facts: NodeFacts | None) -> list[str]:
    if facts is None:
        return ["", "folder", ""]
    access = ["read", *["write"] * facts.writable, *["history"] * facts.history]
    shown = number(facts.sample.value, digits=6) if facts.sample.quality == "good" else facts.sample.quality
    return [shown, facts.type, ", ".join(access)]
