"""`explore`: serves the page to this machine alone."""

import asyncio
import webbrowser
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

from jaxweb.errors import InputError, whole_number
from jaxweb.explorer.atlas import Atlas
from jaxweb.files import PathLike
from jaxweb.models.loading import ModelLike
from jaxweb.notices import notice

_LOOPBACK = "127.0.0.1"


def explore(
    store: PathLike,
    model: ModelLike | None = None,
    *,
    at: Mapping[str, object] | None = None,
    port: int = 0,
    browser: bool = True,
    observe: Mapping[str, object] | None = None,
) -> None:
    """Show a stored map in the browser, until Ctrl-C.

    Parameters
    ----------
    store
        A Zarr store or a NetCDF file of a scan over two axes or more.
    model
        A store never runs code, so zooms and runs of a Python model need it named.
    at
        Values at which to hold the axes beyond two.
    port
        On 127.0.0.1. With 0, a free one is taken.
    browser
        Whether to open the page, or only print its address.
    observe
        The Python functions that the scan observed, which zooms need. A store holds its formulas.

    Examples
    --------
    >>> jw.explore("map.zarr")  # doctest: +SKIP
    """
    if find_spec("bokeh") is None:
        raise InputError('explore needs Bokeh. In the clone, run: pip install ".[explore]"')
    port, atlas = whole_number("port", port, 0, 65535), Atlas(store, model, at or {}, observe)
    if atlas.obstacle:
        notice(atlas.obstacle)
    asyncio.run(_serve(atlas, port, browser))


async def _serve(atlas: Atlas, port: int, browser: bool) -> None:
    from bokeh.server.server import BaseServer, BokehTornado
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop
    from tornado.netutil import bind_sockets
    from tornado.routing import HostMatches, Rule, RuleRouter

    from jaxweb.explorer.page import Page

    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except OSError as error:
        raise InputError(f"Cannot listen on port {port}: {error.strerror}.") from None
    port, pages = sockets[0].getsockname()[1], []
    # Other sites that the browser has open must not reach the page or its socket.
    origins = [f"{host}:{port}" for host in (_LOOPBACK, "localhost")]
    application = BokehTornado(
        {"/": lambda document: pages.append(Page(atlas, document))}, extra_websocket_origins=origins
    )
    listener = HTTPServer(RuleRouter([Rule(HostMatches(r"(127\.0\.0\.1|localhost)"), application)]))
    listener.add_sockets(sockets)
    BaseServer(IOLoop.current(), application, listener).start()
    with ThreadPoolExecutor(1) as pool:
        if not atlas.obstacle:
            pool.submit(atlas.warm_up)
        print(f"http://{_LOOPBACK}:{port}/", flush=True)
        notice("open that address in a browser; Ctrl-C stops")
        if browser:
            webbrowser.open(f"http://{_LOOPBACK}:{port}/")
        try:
            await asyncio.Event().wait()
        finally:
            for page in pages:
                page.close()
