"""Lets a unit's name hold a slash, sent as %2F. The server decodes a path before it is matched to a route."""

import re
from urllib.parse import unquote

from starlette.types import ASGIApp, Receive, Scope, Send

SLASH = "\0"
"""What stands for it while the route is found. No name can hold this."""
_UNIT = re.compile(r"(/api/v1/units/)([^/]*)(.*)")


class SlashesInNames:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if match := _UNIT.fullmatch((scope.get("raw_path") or b"").decode("latin-1")):
            start, name, rest = map(unquote, match.groups())
            scope = {**scope, "path": start + name.replace("/", SLASH) + rest}
        await self._app(scope, receive, send)
