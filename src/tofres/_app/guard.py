"""Who may talk to the server: its own page, from whoever was given the printed address.

Other users of the machine can reach the port, and so can any site that the user's browser opens.
The token is the first step of every path, so it also guards the websocket and the downloads. It
is kept in no cookie, as a browser would send that to every other port of the machine too.
"""

import secrets
from urllib.parse import parse_qs, urlencode

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tofres._base import limits

_LOOPBACK = "127.0.0.1", "localhost", "[::1]"
_HEADERS = [
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
    (
        b"content-security-policy",  # Vue compiles its templates in the page
        b"default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; frame-ancestors 'none'",
    ),
]


class Guard:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self.app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        if scope["type"] == "lifespan" or (answer := self._own_answer(scope)) is None:
            await self.app(scope, receive, with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await answer(scope, receive, with_headers)

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(errors="replace"), self._token.encode())

    def _own_answer(self, scope: Scope) -> Response | None:
        """None for a request that may pass."""
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        # The port is not checked, since a tunnel through SSH may change it.
        name, _, port = (
            host.rpartition(":") if host[-1:].isdigit() and ":" in host else (host, "", "0")
        )
        if name not in _LOOPBACK or not port.isdigit() or origin not in (None, f"http://{host}"):
            return PlainTextResponse("This server answers only its own page.", 403)
        query = parse_qs(scope["query_string"].decode("latin-1"))
        if scope["path"] == "/" and self._is_token(query.pop("token", [""])[0]):
            rest = f"?{urlencode(query, doseq=True)}" * bool(query)
            return RedirectResponse(f"/{self._token}/{rest}", 303)
        if not self._is_token(scope["path"].removeprefix("/").partition("/")[0]):
            return PlainTextResponse("Open the whole address that `tofres app` printed.", 403)
        length = headers.get("content-length", "0")
        if (
            "transfer-encoding" in headers
            or not length.isdigit()
            or int(length) > limits.UPLOAD_BYTES
        ):
            return PlainTextResponse(
                f"Uploads are limited to {limits.UPLOAD_BYTES // 10**6} MB.", 413
            )
        return None
