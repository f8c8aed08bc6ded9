"""Using tofres leaves the program that it runs in as it was."""

import subprocess
import sys

from helpers import ROOT

SCRIPT = """
import gc, signal, sys, warnings
import h5py, numba, numpy, orsopy.fileio.model_building_blocks
from numba.core import event, serialize

def state():
    return (
        gc.isenabled(), gc.get_threshold(), gc.get_freeze_count(), signal.getsignal(signal.SIGTERM),
        sys.unraisablehook, h5py.get_config().track_order, numpy.geterr(),
        {name: id(item) for name, item in vars(serialize).items() if callable(item)},
        sum(map(len, event._registered.values())),
        list(map(id, orsopy.fileio.model_building_blocks.DENSITY_RESOLVERS)),
    )

gc.disable()  # so that only tofres could move the host's object to an older generation
young, before = [], state()
import tofres
data = tofres.load(sys.argv[1] + "/measurement.orb")
data.save("again.orb")
with warnings.catch_warnings(action="ignore"):
    tofres.fit(data, sys.argv[1] + "/model.toml").sample_posterior(3, progress=False)
print(state() == before, any(item is young for item in gc.get_objects(0)))
"""


def test_the_library_patches_nothing_and_leaves_the_collector_alone(here):
    words = sys.executable, "-c", SCRIPT, ROOT / "tests" / "stored" / "v1"
    assert subprocess.run(words, capture_output=True, text=True, check=True).stdout == "True True\n"
