"""What every request passes before it reaches a route."""

from urllib.parse import urlsplit

from fastapi.responses import JSONResponse
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from rtod.config.secrets import is_loopback

MAX_BODY = 100_000


class RequestGuard:
    """Refuses large bodies, and what a page of another origin has made a browser post.

    With `local_only` it also refuses a request addressed to another name, as one from a page that has rebound its
    DNS name to this machine would be.
    """

    def __init__(self, app: ASGIApp, local_only: bool) -> None:
        self._app, self._local_only = app, local_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope["method"], Headers(scope=scope)) if scope["type"] == "http" else None
        answer = JSONResponse({"detail": refusal[1]}, refusal[0]) if refusal else self._app
        await answer(scope, receive, send)

    def _refusal(self, method: str, headers: Headers) -> tuple[int, str] | None:
        try:
            host = urlsplit(f"//{headers.get('host', 'localhost')}").hostname
        except ValueError:
            host = None
        if self._local_only and not is_loopback(host or ""):
            return 400, "Address the service as localhost or 127.0.0.1. Behind a proxy, set [http] require_token."
        if method not in ("GET", "HEAD") and headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return 403, "This came from a page of another origin. Use rtod's own page."
        if "transfer-encoding" in headers:
            return 411, "Send the body with a Content-Length."
        if int(headers.get("content-length", 0)) > MAX_BODY:
            return 413, f"The body is larger than the limit of {MAX_BODY} bytes."
        return None
