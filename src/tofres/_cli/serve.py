"""`tofres app`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from tofres._base.errors import InputError


def app(
    port: Annotated[
        int, typer.Option(metavar="N", help="The port to listen on. By default any that is free.")
    ] = 0,
    browser: Annotated[
        bool, typer.Option("--browser/--no-browser", help="Whether to open the page.")
    ] = True,
) -> None:
    """Go from raw files to a report in the browser.

    The page is for this machine and for whoever has the printed address. It reads and writes only
    under the current folder.
    """
    if find_spec("nicegui") is None:
        raise InputError(
            "The app needs the extra named app. In this environment, run "
            "`pip install 'tofres[app]'`; or in a clone of tofres, `make app`."
        )
    from tofres._app.server import serve

    def announce(address: str) -> None:
        print(f"Open {address}\nCtrl-C here stops the app.", flush=True)

    serve(port, announce, browser=browser)
