"""The web server. It answers only this machine, and only the explorer's own page."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

import beamkit as bk
from beamkit.explorer.page import Page
from beamkit.explorer.presets import Preset
from beamkit.explorer.worker import Pool, Worker

ADDRESS = "127.0.0.1"


class _LocalSite(BokehTornado):
    """Bokeh checks the origin of web sockets only. This checks the host and origin of every request."""

    def __init__(self, application: Application, port: int) -> None:
        self._hosts = [f"{name}:{port}" for name in (ADDRESS, "localhost")]
        super().__init__(
            application, extra_websocket_origins=self._hosts, websocket_max_message_size_bytes=2**20
        )
        if port == 80:  # browsers leave it out
            self._hosts += [ADDRESS, "localhost"]

    def find_handler(self, request: Any, **keywords: Any) -> Any:
        own = f"http://{request.host}"
        if request.host not in self._hosts or request.headers.get("Origin", own) != own:
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        request.connection.stream.set_nodelay(True)  # or the parts of an update wait for acknowledgements
        return super().find_handler(request, **keywords)

    def resources(self, absolute_url: Any = None) -> Resources:
        """Scripts come from this server, whatever Bokeh's settings say, so the page works offline."""
        return Resources(mode="server", root_url="/", components=["bokeh", "bokeh-widgets"], log_level="warn")


def serve(
    presets: Mapping[str, Preset],
    goals: Sequence[str],
    methods: Sequence[str],
    port: int,
    ready: Callable[[str], None],
) -> None:
    """Serve the explorer until Ctrl-C. Port 0 is any free one. `ready` is given the page's address."""
    try:
        sockets = bind_sockets(port, ADDRESS)
    except OSError as error:
        raise bk.InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another with --port, or leave it out."
        ) from None
    port = sockets[0].getsockname()[1]

    async def run(pool: Pool) -> None:
        def fill(document: Any) -> None:
            Page(document, presets, goals, methods, partial(Worker, pool))

        site = _LocalSite(Application(FunctionHandler(fill)), port)
        http = HTTPServer(site)
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), site, http).start()
        ready(f"http://{ADDRESS}:{port}/")
        try:
            await asyncio.Event().wait()
        finally:
            logging.disable()  # or Tornado prints a traceback for each message that Ctrl-C cuts off

    with ExitStack() as stack:
        for socket in sockets:
            stack.enter_context(socket)
        asyncio.run(run(stack.enter_context(closing(Pool()))))
