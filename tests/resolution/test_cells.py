"""The kernels of a detector's cells and depth, against rays traced here from the equations."""

import numpy as np
import pytest
from helpers import PIXELS, hermes, refused, warns
from scipy.stats import norm, qmc

import tofres
from tofres._resolution.cell_setting import CellSetting
from tofres._resolution.cells import Cells
from tofres._resolution.resolution import kernel_set, of_setting

H_OVER_M = 3956.034e3  # Å mm/s
GAS = {"depth_mm": 60.0, "absorption_per_mm_angstrom": 0.008}


def rays(instrument, angle_deg, channel, wavelengths, seed):
    """The weight, q and pixel of the neutrons that one channel counts."""
    detector, stage, (first, second) = instrument.detector, instrument.sample, instrument.slits
    dice = qmc.Sobol(8, rng=seed).random_base2(18).T.clip(1e-12)
    wavelength = wavelengths[0] + np.ptp(wavelengths) * dice[0]
    z1, z2 = (dice[1] - 0.5) * first.gap_mm, (dice[2] - 0.5) * second.gap_mm
    x1, x2, edges = first.position_mm, second.position_mm, instrument.channel_edges_deg
    k = 9806.65 * (wavelength / H_OVER_M) ** 2 * (instrument.scattering_plane == "vertical")

    def z(x):
        return z1 + (z2 - z1) * (x - x1) / (x2 - x1) - k * (x - x1) * (x - x2) / 2

    width = edges[channel + 1] - edges[channel]
    weight = instrument.spectrum(wavelength) * np.ptp(wavelengths) * width / 360 / len(wavelength)
    weight *= first.gap_mm * second.gap_mm / (x2 - x1)
    depth = dice[7] * (detector.depth_mm or 0)
    if opacity := (detector.absorption_per_mm_angstrom or 0) * (detector.depth_mm or 0):
        own = opacity * wavelength
        weight *= own * np.exp(-own * dice[7]) / -np.expm1(-own)
    for disk in instrument.disks:
        flight = (detector.position_mm + depth - disk.position_mm) * wavelength / H_OVER_M
        lag = np.degrees(z(disk.position_mm) / disk.radius_mm) * float(disk.sweep[0] + "1")
        phase = edges[channel] + width * dice[3] - 360 * instrument.frequency_hz * flight - lag
        ((opens, closes),) = disk.windows_deg
        weight *= (phase - opens) % 360 < closes - opens

    x, sign = stage.position_mm, np.sign(angle_deg)
    slope, wavy = (
        (z(x + 1) - z(x - 1)) / 2,
        np.radians(stage.waviness_sigma_deg) * norm.ppf(dice[4]),
    )
    angle = np.radians(abs(angle_deg)) - sign * slope
    if stage.length_mm:
        weight *= abs(z(x)) <= stage.length_mm / 2 * np.sin(angle)
    in_tail, way = dice[6] < (detector.tail_share or 0), detector.position_mm - x
    blur = np.where(in_tail, detector.tail_sigma_mm or 0, detector.blur_sigma_mm or 0)
    u = -z(x) + way * (2 * sign * wavy - slope) - k * way**2 / 2 + blur * norm.ppf(dice[5])
    pixel = np.floor(u / (detector.pixel_mm or 1) + (detector.pixels or 0) / 2)
    counted = weight > 0
    return weight[counted], (4 * np.pi * np.sin(angle + wavy) / wavelength)[counted], pixel[counted]


def check(resolution, point, sets):
    """Flux, mean, sigma and CDF, each within the rays' noise and a part in 1000 of its own size."""
    levels = kernel_set(resolution).nominal.kernels.quantiles(point, np.linspace(0.02, 0.98, 13))
    sigma, rows = resolution.sigma_q[point], []
    for weight, q in sets:
        mean = np.average(q, weights=weight)
        spread = np.sqrt(np.average((q - mean) ** 2, weights=weight))
        below = (q[:, None] < levels).T @ weight / weight.sum()
        rows.append([weight.sum() / resolution.flux[point], mean / sigma, spread / sigma, *below])
    found = [1, resolution.mean_q[point] / sigma, 1, *resolution.cdf(point, levels)]
    noise = np.std(rows, axis=0, ddof=1) / np.sqrt(len(rows))
    assert noise.max() < 0.02
    assert (abs(found - np.mean(rows, axis=0)) < 1e-3 + 5 * noise).all()


def span(instrument, angle, channel):
    plain = instrument.resolution(angle, bins=[[channel, channel + 1]])
    return plain.mean_wavelength[0] + 4 * plain.sigma_wavelength[0] * np.array([-1, 1])


WAVY = {"waviness_sigma_deg": 0.06}
CASES = {
    "wavy": (hermes("hr", detector=PIXELS, sample=WAVY), 0.8, 60),
    "wavy, from below": (hermes("lr", detector=PIXELS, sample=WAVY), -0.8, 220),
    "open slit": (hermes("hr", detector=PIXELS, gaps=(7, 1)), 0.8, 28),
    "open slit, from below": (hermes("mr", detector=PIXELS, gaps=(7, 1)), -0.8, 200),
    "horizontal": (
        hermes(
            "hr",
            detector=PIXELS,
            gaps=(4, 3),
            scattering_plane="horizontal",
            sample={"waviness_sigma_deg": 0.004},
        ),
        -1.5,
        30,
    ),
    "horizontal and wavy": (
        hermes("mr", detector=PIXELS, scattering_plane="horizontal", sample=WAVY),
        1.5,
        90,
    ),
    "opposed, and counted downwards": (
        hermes("hr", detector=PIXELS | {"pixel_mm": -0.4}, gaps=(3, 2), disks=[{"sweep": "-z"}]),
        0.8,
        40,
    ),
    "short sample": (hermes("lr", detector=PIXELS, sample={"length_mm": 40.0}), 0.8, 150),
    "no blur": (hermes("lr", detector=PIXELS | {"blur_sigma_mm": 0.0}), 0.8, 150),
    "tails and depth": (
        hermes(
            "mr",
            detector=PIXELS | GAS | {"tail_share": 0.1, "tail_sigma_mm": 2.0},
            sample={"waviness_sigma_deg": 0.02},
        ),
        0.8,
        100,
    ),
}


@pytest.mark.parametrize(("instrument", "angle", "channel"), CASES.values(), ids=CASES)
def test_a_cell_has_the_kernel_of_the_rays_that_land_in_it(instrument, angle, channel):
    sets = [rays(instrument, angle, channel, span(instrument, angle, channel), n) for n in range(6)]
    pixels = np.unique(np.quantile(sets[0][2], [0.05, 0.4, 0.9], method="nearest")).astype(int)
    cells = Cells(np.arange(len(pixels)), np.full(len(pixels), channel), pixels, pixels + 1)
    resolution = of_setting(CellSetting.of(instrument, angle, cells, 31.5))
    for point, pixel in enumerate(pixels):
        check(resolution, point, [(w[p == pixel], q[p == pixel]) for w, q, p in sets])


def test_a_sum_of_cells_has_their_flux_weighted_kernel():
    instrument = hermes("mr", detector=PIXELS, sample={"waviness_sigma_deg": 0.02})
    resolution = instrument.resolution(0.8, summing="q")
    kernels = kernel_set(resolution)
    every, point = kernels.sources[0].cells, 75
    cells = every._make(column[every.point == kernels.rows[point]] for column in every)
    assert len(cells.channel) > 5
    sets = []
    for seed in range(4):
        parts = []
        for _, channel, first, stop in zip(*cells, strict=True):
            weight, q, pixel = rays(instrument, 0.8, channel, span(instrument, 0.8, channel), seed)
            parts.append(np.array([weight, q])[:, (pixel >= first) & (pixel < stop)])
        sets.append(np.hstack(parts))
    check(resolution, point, sets)


@pytest.mark.parametrize(
    ("keys", "least"), [({"sample": WAVY}, 3.5), ({"gaps": (7, 1)}, 2.5)], ids=["wavy", "open"]
)
def test_summing_in_q_keeps_the_flux_and_narrows_the_kernels(keys, least):
    instrument = hermes("hr", detector=PIXELS, **keys)
    plain, summed = (instrument.resolution(0.8, summing=way) for way in ("wavelength", "q"))
    assert summed.flux.sum() == pytest.approx(plain.flux.sum(), rel=0.004)
    wide, narrow = (np.median(one.sigma_q / one.mean_q) for one in (plain, summed))
    assert wide / narrow > least
    bright = summed.flux > 0.01 * summed.flux.max()
    usual = summed.using("central-limit")
    assert usual.mean_q[bright] == pytest.approx(summed.mean_q[bright], rel=0.015)
    assert usual.sigma_q[bright] == pytest.approx(summed.sigma_q[bright], rel=0.25)
    with refused("knows no pixels"):
        summed.using("paper")


@pytest.mark.parametrize(
    "gas", [GAS, {"depth_mm": 30.0}, GAS | {"absorption_per_mm_angstrom": 0.02}]
)
@pytest.mark.parametrize("channel", [30, 200])
def test_a_detector_with_depth_has_the_kernels_of_its_rays(gas, channel):
    instrument = hermes("hr", detector={"position_mm": 4375.0, **gas}, gaps=(0.2, 0.2))
    resolution = instrument.resolution(2.0, bins=[[channel, channel + 1]])
    wavelengths = span(instrument, 2.0, channel) + np.array([-0.2, 0])
    check(resolution, 0, [rays(instrument, 2.0, channel, wavelengths, n)[:2] for n in range(4)])
    flat = hermes("hr").resolution(2.0, bins=[[channel, channel + 1]])
    assert resolution.mean_wavelength < flat.mean_wavelength


def test_what_a_detector_lacks_is_named():
    with refused("needs a detector with pixels"):
        hermes().resolution(1.0, summing="q")
    with refused("Cannot sum in 'Q '"):
        hermes().resolution(1.0, summing="Q ")
    with refused("pixels needs pixel_mm"):
        hermes(detector={"position_mm": 4375.0, "pixels": 64})
    with refused("absorption_per_mm_angstrom needs depth_mm"):
        hermes(detector={"position_mm": 4375.0, "absorption_per_mm_angstrom": 0.1})
    with warns("bin_width was not used"):
        tofres.Instrument.load("hermes-lr").resolution(1.0, bin_width=0.02)
