"""The web server: the page's files, and a WebSocket for each tab."""

import asyncio
import errno
import socket
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlencode

from aiohttp import web
from aiohttp.typedefs import Handler

from sinks.monitor.access import Access
from sinks.monitor.tab import Tab
from sinks.monitor.wire import Frame
from stages.errors import InputError

MAX_TABS = 32  # each costs the event loop a little; a lab needs a handful
GOODBYE_S = 1.0  # how long tabs get to read the end of the run

_STATIC = Path(__file__).with_name("static")
# Stated here because `mimetypes` asks the Windows registry, which often has .js wrong.
_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".txt": "text/plain"}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_WILDCARDS = ("", "0.0.0.0", "::")


class Server:
    """Serves the page, and keeps the set of `tabs` that are connected."""

    def __init__(
        self, host: str, port: int, token: str | None, snapshot: Callable[[], list[Frame]]
    ) -> None:
        if not 0 <= port <= 65535:
            raise InputError(f"The monitor's port is {port}; use a number from 0 to 65535.")
        self.tabs: dict[Tab, asyncio.Transport] = {}
        self._host = host
        self._port = port
        self._access = Access(host, token)
        self._snapshot = snapshot
        self._files: dict[str, bytes] = {}
        self._runner: web.AppRunner | None = None

    @property
    def url(self) -> str:
        """The page's address, token included."""
        host = socket.gethostname() if self._host in _WILDCARDS else self._host
        host = f"[{host}]" if ":" in host else host
        query = f"?{urlencode({'token': self._access.token})}" if self._access.token else ""
        return f"http://{host}:{self._port}/{query}"

    async def start(self) -> None:
        """Start to listen, or raise `InputError`."""
        self._files = {
            path.relative_to(_STATIC).as_posix(): path.read_bytes()
            for path in _STATIC.rglob("*")
            if path.suffix in _TYPES
        }
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/socket", self._socket)
        app.router.add_get("/{name:.*}", self._file)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=GOODBYE_S)
        await runner.setup()
        try:
            await web.TCPSite(runner, self._host, self._port).start()
        except OSError as error:
            await runner.cleanup()
            raise InputError(self._explain(error)) from None
        self._runner = runner
        self._port = runner.addresses[0][1]

    async def stop(self) -> None:
        """Let the tabs read what is queued for them, then stop listening."""
        runner, self._runner = self._runner, None
        if runner is None:
            return
        for tab in self.tabs:
            tab.close()
        deadline = asyncio.get_running_loop().time() + GOODBYE_S
        while self.tabs and asyncio.get_running_loop().time() < deadline:
            await asyncio.sleep(0.01)
        for transport in self.tabs.values():
            transport.abort()
        await runner.cleanup()

    def _explain(self, error: OSError) -> str:
        if error.errno == errno.EADDRINUSE:
            return (
                f"The monitor's port {self._port} is in use, perhaps by another run. "
                "Stop that program, or choose another port with --monitor-port."
            )
        return (
            f"The monitor cannot listen on {self._host}, port {self._port}: {error}. "
            "Use an address of this computer, and a --monitor-port above 1023."
        )

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._access.admits(request.headers.get("Host", ""), request.headers.get("Origin")):
            raise web.HTTPForbidden(text="Open the monitor at the address that the run printed.")
        holds_data = request.path in ("/", "/socket")
        if holds_data and not self._access.accepts(request.query.get("token", "")):
            raise web.HTTPForbidden(
                text="Use the whole address that the run printed, with its token."
            )
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[Path(name).suffix]
        body = self._files[name]
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        if len(self.tabs) >= MAX_TABS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_TABS} tabs are open already; close one.")
        # Compression would cost the event loop time for each tab.
        websocket = web.WebSocketResponse(compress=False, max_msg_size=1024)
        await websocket.prepare(request)
        if request.transport is not None:
            tab = Tab(websocket, self._snapshot)
            self.tabs[tab] = request.transport
            try:
                await tab.serve()
            finally:
                del self.tabs[tab]
        return websocket
