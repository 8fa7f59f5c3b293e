"""Tags as OPC UA node addresses, in the text form of OPC 10000-6."""

import base64
import re
import uuid
from typing import NamedTuple

from rtod_connectors.base import DataError

_NODE_ID = re.compile(r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[sigb])=(?P<id>.+)")


class Address(NamedTuple):
    """`namespace` is a URI, or an index whose meaning can change when the server restarts."""

    namespace: str | int
    identifier: str | int | uuid.UUID | bytes


def parse_address(tag: str, namespace: str | None) -> Address:
    """A full node id, or a plain tag as a string identifier in the source's namespace."""
    match = _NODE_ID.fullmatch(tag)
    if match is None and not tag.startswith(("ns=", "nsu=")):
        if namespace is None:
            raise DataError(f'{tag} is not a full node id, and its source has no namespace. Add namespace = "urn:...".')
        return Address(namespace, tag)
    wrong = DataError(f'{tag} is not a valid node id. Write it as "ns=2;s=NAME", "ns=2;i=1001" or "nsu=URI;s=NAME".')
    if match is None:
        raise wrong
    identifier: str | int | uuid.UUID | bytes = match["id"]
    try:
        if match["kind"] == "i":
            identifier = int(match["id"])
        elif match["kind"] == "g":
            identifier = uuid.UUID(match["id"])
        elif match["kind"] == "b":
            identifier = base64.b64decode(match["id"], validate=True)
    except ValueError:
        raise wrong from None
    if isinstance(identifier, int) and not 0 <= identifier < 2**32:
        raise wrong
    return Address(match["uri"] or int(match["index"] or 0), identifier)
