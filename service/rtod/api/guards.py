"""What every request passes before it reaches a route."""

import secrets
from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from rtod.config.site_file import is_loopback

MAX_BODY = 100_000
TOKEN_VARIABLE = "RTOD_TOKEN"

Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def needs_token(token: str | None) -> Callable[[Credentials], None]:
    def check(credentials: Credentials) -> None:
        if token and credentials and secrets.compare_digest(credentials.credentials.encode(), token.encode()):
            return
        fix = "Send the header: Authorization: Bearer TOKEN." if token else f"Start rtod with {TOKEN_VARIABLE} set."
        raise HTTPException(401, f"This needs a valid token. {fix}", {"WWW-Authenticate": "Bearer"})

    return check


class RequestGuard:
    """Refuses large bodies, and requests addressed to another name, as a rebound DNS name would be."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = _refusal(Headers(scope=scope)) if scope["type"] == "http" else None
        answer = JSONResponse({"detail": refusal[1]}, refusal[0]) if refusal else self._app
        await answer(scope, receive, send)


def _refusal(headers: Headers) -> tuple[int, str] | None:
    try:
        host = urlsplit(f"//{headers.get('host', 'localhost')}").hostname
    except ValueError:
        host = None
    if not is_loopback(host or ""):
        return 400, "Address the service as localhost or 127.0.0.1; a reverse proxy must set Host to that."
    if "transfer-encoding" in headers:
        return 411, "Send the body with a Content-Length."
    if int(headers.get("content-length", 0)) > MAX_BODY:
        return 413, f"The body is larger than the limit of {MAX_BODY} bytes."
    return None
