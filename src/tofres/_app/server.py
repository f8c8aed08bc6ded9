"""Serving the page on this machine alone."""

import gc
import os
import secrets
import shutil
import socket
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from nicegui import app, ui

from tofres._app.folder import Folder
from tofres._app.guard import Guard
from tofres._app.jobs import keep_one_ready
from tofres._app.page import Pages
from tofres._base.errors import InputError

_LOOPBACK = "127.0.0.1"
_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    '<path d="M1 3l7 8 7-8M1 13h14" fill="none" stroke="#1f5f8b" stroke-width="2"/></svg>'
)
_PATIENCE_S = 60.0  # for a page whose connection has dropped, as over a slow tunnel


def serve(port: int, announce: Callable[[str], None], *, browser: bool) -> None:
    """Until Ctrl-C. With a port of 0, any that is free."""
    folder, token = Folder(Path.cwd()), secrets.token_urlsafe(24)
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on port {port} ({error}). Choose another, or leave --port out."
        ) from None
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".tofres-", dir=folder.root))
    except OSError as error:
        raise InputError(
            f"The app keeps its projects in {folder.root}, which cannot be written: "
            f"{error.strerror}. Start it in a folder of your own."
        ) from None
    address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/?token={token}"

    def ready() -> None:
        gc.freeze()  # or sweeping through the libraries would make a slider stutter
        announce(address)
        keep_one_ready()
        if browser:
            threading.Thread(target=_open, args=(address, scratch), daemon=True).start()

    tempfile.tempdir = str(scratch)  # where uploads wait
    ui.page("/", response_timeout=_PATIENCE_S)(Pages(folder, scratch).show)
    app.on_startup(ready)
    outer = FastAPI(openapi_url=None)
    ui.run_with(
        outer,
        title="tofres",
        favicon=_ICON,
        mount_path=f"/{token}",
        tailwind=False,
        reconnect_timeout=_PATIENCE_S,
        binding_refresh_interval=None,
        gzip_middleware_factory=None,
        show_welcome_message=False,
    )
    config = uvicorn.Config(
        Guard(outer, token), log_level="warning", proxy_headers=False, timeout_graceful_shutdown=2
    )
    try:
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
    finally:
        tempfile.tempdir = None
        shutil.rmtree(scratch, ignore_errors=True)


def _open(address: str, private: Path) -> None:
    """Through a file that only this user can read, since all can see a browser's arguments."""
    forward = private / "open.html"
    forward.write_text(f'<meta http-equiv="refresh" content="0;url={address}">', "utf-8")
    # Without a screen, a text browser would take the terminal.
    if sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
        webbrowser.open(forward.as_uri())
