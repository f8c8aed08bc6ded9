"""The app as a user meets it: its command in a folder, and Debian's Chromium on its page."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LAPTOP = {"width": 1366, "height": 700}
PATIENCE_MS = 180_000  # the first fit on a new machine compiles
SLOWDOWN = float(os.environ.get("TOFRES_TEST_SLOWDOWN", "1"))  # of the browser, to bring out races
expect.set_options(timeout=PATIENCE_MS)


class Server:
    def __init__(self, folder):
        command = [sys.executable, "-m", "tofres", "app", "--no-browser"]
        self.folder, self.log = folder, folder.parent / f"{folder.name}.log"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")}
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command, cwd=folder, stdout=subprocess.PIPE, stderr=log, text=True, env=environment
            )
        line = self.process.stdout.readline()
        assert line.startswith("Open "), self.log.read_text()
        self.address = line.split()[1]
        self.port, self.token = urlsplit(self.address).port, self.address.partition("token=")[2]

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.stdout.close()
        return self.process.wait(20)


@contextmanager
def chromium():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        yield browser
        browser.close()


class User:
    """`requests` has every address that the page asked for, and `faults` its errors and alerts."""

    def __init__(self, browser, address):
        self.page, self.requests, self.faults = browser.new_page(viewport=LAPTOP), [], []
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda socket: self.requests.append(socket.url))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.faults.append("a dialog"), dialog.dismiss()))
        if SLOWDOWN > 1:
            tools = self.page.context.new_cdp_session(self.page)
            tools.send("Emulation.setCPUThrottlingRate", {"rate": SLOWDOWN})
            self.page.route(re.compile("/esm/"), self._late)
        self.open(address)

    def _late(self, route):
        """The plots' library then comes well after the rest of the page."""
        self.page.wait_for_timeout(250 * SLOWDOWN)
        route.continue_()

    def open(self, address=None):
        self.page.goto(address) if address else self.page.reload()
        self.page.wait_for_function("() => window.did_handshake")

    def until(self, condition):
        """The first true value of a function. A fixed pause would be too short on some machine."""
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never came to be"
            self.page.wait_for_timeout(100)
        return found

    def plotted(self, plot, trace, axis="y"):
        """A trace of a plot in view, once it is drawn, which is later than the rest of a page."""
        read = "(plot, [n, axis]) => Array.from(plot._fullData?.at(n)?.[axis] ?? [])"
        return np.array(self.until(lambda: self.shown(plot).evaluate(read, [trace, axis])))

    def shown(self, selector, text=None):
        return self.page.locator(selector, has_text=text).locator("visible=true")

    def sees(self, text, selector="div"):
        expect(
            self.page.locator(selector).get_by_text(text).locator("visible=true").first
        ).to_be_visible()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).locator("visible=true").first.click()

    def drop(self, *files):
        self.page.locator("input[type=file]").set_input_files(files)

    def pick(self, pattern):
        self.page.locator(".picker input").fill(pattern)
        self.press("Add")

    def row(self, group, key):
        return self.page.locator(f'[data-group="{group}"] [data-key="{key}"]')

    def type(self, field, text):
        field.fill(text)
        field.press("Enter")

    def fit(self, button="Fit"):
        """A project's first fit, until its files are written."""
        self.tab("Fit")
        self.press(button)
        expect(self.shown(".outcome, .message.error")).to_be_visible()
        expect(self.shown(".progress")).to_be_hidden()

    def download(self, name):
        self.tab("Export")
        with self.page.expect_download() as download:
            self.press(name)
        return download.value.path().read_text("utf-8")

    def drag(self, start, by):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(start[0] + by[0], start[1] + by[1], steps=4)
        self.page.mouse.up()


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
