"""The equations of Lairez, Chennevière and Ott as printed, with misprints corrected.

Each function is one step of "Exact resolution function for double-disk chopper neutron
time-of-flight spectrometers: application to reflectivity", in plain NumPy. A channel is given by
its central phase ωt_d and its full width 2ωτ_d, in degrees. Disks are numbered from 1, along the
beam. The equations go by their labels in the paper's LaTeX source.
"""

from tofres.paper._angles import (
    divergence_density,
    gravity_density,
    gravity_deviation,
    incidence_density,
    tilt_changes_deg,
)
from tofres.paper._chopper import (
    beam_half_width_mm,
    crossing_times_s,
    cutoff_phase_deg,
    disk_pair,
    epsilon_s,
    half_range,
    nominal_wavelength,
    transmission,
    wavelength_density,
    wavelength_limits,
)
from tofres.paper._transfer import (
    critical_q,
    density_from_sld,
    fresnel,
    q_density,
    sld_from_critical_q,
    sld_from_density,
)

__all__ = [
    "beam_half_width_mm",
    "critical_q",
    "crossing_times_s",
    "cutoff_phase_deg",
    "density_from_sld",
    "disk_pair",
    "divergence_density",
    "epsilon_s",
    "fresnel",
    "gravity_density",
    "gravity_deviation",
    "half_range",
    "incidence_density",
    "nominal_wavelength",
    "q_density",
    "sld_from_critical_q",
    "sld_from_density",
    "tilt_changes_deg",
    "transmission",
    "wavelength_density",
    "wavelength_limits",
]
