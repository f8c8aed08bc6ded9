"""Physical constants, and the numbers that several packages must agree on."""

import math

H_OVER_M = 3956.034  # Planck's constant over the neutron's mass, Å m/s
GRAVITY = 9.80665  # m/s²
CURVATURE_PER_MM = GRAVITY / H_OVER_M**2 * 1e-3  # g (m/h)², in 1/(mm Å²)
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
ASSUMED_ERROR = 0.05  # relative, for a curve that has no error bars at all
TOLERANCE = 1e-4  # relative, in smearing: a tenth of the best error bars that are measured
