"""How soon the app's plots follow a slider, timed in the browser: six layers on 200 points.

The clock runs from the key that moves the slider until the curve, the residuals and the profile
have been drawn anew and painted; their axes follow at a pause.
It needs the extra named dev, and Chromium.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import CHANNELS, ROOT, SIX_LAYERS, machine, model_of

import tofres

sys.path.insert(0, str(ROOT / "tests"))
from app_driver import Server, User, chromium

MOVES, WARM_UP = 100, 5
STOPWATCH = """() => {
    let start;
    addEventListener("keydown", key => { start = key.timeStamp }, {once: true, capture: true});
    const plots = [...document.querySelectorAll(".body:not(.away) :is(.curves, .profile)")];
    const drawn = plots.map(plot => new Promise(done => new MutationObserver((_, observer) => {
        observer.disconnect();
        done();
    }).observe(plot.querySelector(".cartesianlayer"), {subtree: true, attributeFilter: ["d"]})));
    const painted = () => new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    window.redrawn = Promise.all(drawn).then(painted).then(() => performance.now() - start);
}"""


def write_files(folder):
    resolution = tofres.Instrument.load("hermes-lr").resolution(1.0, bins=CHANNELS)
    curve = resolution.smear(tofres.Sample.from_slabs(SIX_LAYERS))
    noisy = curve * np.random.default_rng(0).normal(1, 0.03, len(curve))
    tofres.Measurement.from_arrays(noisy, 0.03 * curve, resolution).save(folder / "six.orb")
    free = [(row, column) for row in range(1, 7) for column in (0, 1)]
    model_of(SIX_LAYERS, free).save(folder / "six.toml")


def timed(user):
    user.pick("six.*")
    user.sees("200 points")
    user.tab("Model")
    user.sees("χ²/N")
    user.page.locator('[data-key="thickness"] [type=range]').nth(3).focus()  # of a middle layer
    for _ in range(MOVES + WARM_UP):
        user.page.wait_for_timeout(100)
        user.page.evaluate(STOPWATCH)
        user.page.keyboard.press("ArrowRight")
        yield user.page.evaluate("window.redrawn")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place, chromium() as browser:
        (folder := Path(place) / "app").mkdir()
        write_files(folder)
        server = Server(folder)
        try:
            times = list(timed(User(browser, server.address)))[WARM_UP:]
        finally:
            server.stop()
        print(f"{machine()}, Chromium {browser.version}")
    median, most, worst = np.percentile(times, [50, 95, 100])
    print(f"{MOVES} moves: median {median:.0f} ms, 95 % within {most:.0f}, worst {worst:.0f}")
