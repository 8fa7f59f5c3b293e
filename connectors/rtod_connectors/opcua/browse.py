"""What a server has, and what it allows, for commissioning."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from rtod_connectors.base import Sample
from rtod_connectors.opcua.session import Session
from rtod_connectors.opcua.values import to_sample


@dataclass(frozen=True)
class NodeFacts:
    sample: Sample
    type: str
    writable: bool
    history: bool


@dataclass(frozen=True)
class Entry:
    """`tag` is as a unit file would name it. A folder has no facts."""

    path: str
    tag: str
    facts: NodeFacts | None


async def facts_of(session: Session, nodes: Sequence[Any]) -> list[NodeFacts]:
    values, levels = await session.read(nodes), await session.read(nodes, ua.AttributeIds.UserAccessLevel)
    facts = []
    for value, level in zip(values, levels, strict=True):
        bits = (level.Value.Value if level.Value is not None else None) or 0
        kind = value.Value.VariantType.name if value.Value is not None and value.Value.Value is not None else ""
        writable, history = (
            bool(bits & flag.mask) for flag in (ua.AccessLevel.CurrentWrite, ua.AccessLevel.HistoryRead)
        )
        facts.append(NodeFacts(to_sample(value, datetime.now(UTC)), kind, writable, history))
    return facts


async def browse(
    session: Session, start: Any, namespace: str | None, depth: int, most: int
) -> tuple[list[Entry], bool]:
    """Folders and variables below a node, or below Objects, and whether that is all of them."""
    root = start or ua.NodeId(ua.ObjectIds.ObjectsFolder)
    queue, seen, found = deque([("", root, 1)]), {root}, list[tuple[str, Any, bool]]()
    while queue and len(found) <= most:
        parent, node, level = queue.popleft()
        for child in await session.children(node):
            node_id = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            is_variable = child.NodeClass == ua.NodeClass.Variable
            # Namespace 0 holds only the server's description of itself.
            if (
                node_id in seen
                or not node_id.NamespaceIndex
                or not (is_variable or child.NodeClass == ua.NodeClass.Object)
            ):
                continue
            seen.add(node_id)
            found.append((f"{parent}/{child.BrowseName.Name}", node_id, is_variable))
            if level < depth and not is_variable:
                queue.append((found[-1][0], node_id, level + 1))
    variables = [node for _, node, is_variable in found[:most] if is_variable]
    facts = dict(zip(variables, await facts_of(session, variables), strict=True))
    entries = [
        Entry(path, _tag(node, session.namespaces, namespace), facts.get(node)) for path, node, _ in found[:most]
    ]
    return sorted(entries, key=lambda entry: entry.path), len(found) <= most


def _tag(node: Any, namespaces: Sequence[str], default: str | None) -> str:
    uri = namespaces[node.NamespaceIndex]
    if uri == default and isinstance(node.Identifier, str):
        return node.Identifier
    return f"nsu={uri};{node.to_string().partition(';')[2]}"
