"""Seeded, band-limited noise as a pure function of time."""

import math

import numpy as np

from .kernel import Record, kernel, struct

__all__ = ["NOISE", "configure_noise", "gaussian", "noise_at"]

NOISE = struct(rms=float, knot_rate=float, key=int, steepest=float)
"""`steepest` bounds the slope, in V/s."""

# Four summed uniforms: close to normal, and bounded, which gives the slope a bound.
_PEAK = math.sqrt(12)
_SCALE = math.sqrt(3) / 65536


def configure_noise(noise: Record, *, rms: float, bandwidth: float, seed: int, source: int) -> None:
    """`source` tells apart the noise sources of one run."""
    noise.rms = rms
    noise.knot_rate = 2 * bandwidth
    noise.key = int(np.random.SeedSequence([seed, source]).generate_state(1, np.uint64)[0]) >> 2
    noise.steepest = 2 * math.sqrt(2) * _PEAK * rms * noise.knot_rate


@kernel
def gaussian(key: int, index: int) -> float:
    """Draw number `index` of the unit-variance sequence `key`."""
    x = np.uint64(key) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = np.int64(x ^ (x >> np.uint64(31)))
    total = (bits & 0xFFFF) + (bits >> 16 & 0xFFFF) + (bits >> 32 & 0xFFFF) + (bits >> 48 & 0xFFFF)
    return float((total - 131070) * _SCALE)


@kernel
def noise_at(noise: Record, t: float) -> float:
    if noise.rms == 0:
        return 0.0
    position = t * noise.knot_rate
    knot = math.floor(position)
    late = position - knot
    early = 1 - late
    mixed = early * gaussian(noise.key, knot) + late * gaussian(noise.key, knot + 1)
    # Normalised, so that the variance is the same on a knot and between two.
    return float(noise.rms * mixed / math.sqrt(early * early + late * late))
