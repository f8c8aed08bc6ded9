"""Calibrating a chopper from counts files.

`trigger`, `delta`, `eta` and `spectrum` follow the paper. `phases` finds δ and η from one fit to
whole direct beams. Each takes its files with one instrument for all or one for each, and returns
a `Calibration`, whose instrument is the first of those with the result put in.

δ and η are the delays of disks 2 and 3 against disk 1, beyond what their windows_deg say. The
trigger phase is a delay of all the disks. All three are kept in the disks' phase_offset_deg.
"""

from tofres.calibrate._cutoffs import delta, eta
from tofres.calibrate._result import Calibration
from tofres.calibrate._spectrum import spectrum
from tofres.calibrate._trigger import trigger
from tofres.calibrate._whole import phases

__all__ = ["Calibration", "delta", "eta", "phases", "spectrum", "trigger"]
