"""A linear filter advanced by its exact solution."""

import cmath
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .kernel import Record, kernel, struct

__all__ = [
    "FILTER",
    "advance_filter",
    "butterworth_poles",
    "configure_low_pass",
    "filter_motion",
    "filter_output",
    "low_pass_modes",
    "settle_filter",
]

_MOST_MODES = 5
_MEMO = 8

_MODE = struct(pole=complex, weight=complex, state=complex, decay=(complex, _MEMO))
FILTER = struct(count=int, period=float, spans=(int, _MEMO), modes=(_MODE, _MOST_MODES))
"""A sum of first-order modes z' = p (z - u), each of which follows the input u.

A conjugate pair is one mode. `decay` remembers exp(p h) for the spans h seen lately.
"""


def butterworth_poles(order: int, cutoff_hz: float) -> list[complex]:
    """In rad/s."""
    angles = np.pi * (2 * np.arange(order) + order + 1) / (2 * order)
    return [complex(pole) for pole in 2 * np.pi * cutoff_hz * np.exp(1j * angles)]


def low_pass_modes(
    poles: Sequence[complex],
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Poles and weights such that a unity-gain all-pole filter's output is Re Σ weight · z."""
    kept, weights = [], []
    for index, pole in enumerate(poles):
        others = [other for at, other in enumerate(poles) if at != index]
        if pole.real >= 0 or any(abs(other - pole) < 1e-6 * abs(pole) for other in others):
            raise ValueError(f"a filter's poles must be stable and distinct, got {list(poles)}")
        paired = abs(pole.imag) > 1e-9 * abs(pole)
        if not paired or pole.imag > 0:
            kept.append(pole)
            weights.append((1 + paired) * np.prod([other / (other - pole) for other in others]))
    return np.array(kept, complex), np.array(weights, complex)


def configure_low_pass(filter_: Record, poles: Sequence[complex], clock_hz: float) -> None:
    """Make an all-pole filter with a gain of 1 at DC, at rest at zero."""
    kept, weights = low_pass_modes(poles)
    if len(kept) > _MOST_MODES:
        raise ValueError(f"a filter has at most {_MOST_MODES} real poles and pairs of poles")
    filter_.count, filter_.period = len(kept), 1 / clock_hz
    filter_.spans[:] = -1
    filter_.modes["pole"][: len(kept)] = kept
    filter_.modes["weight"][: len(kept)] = weights


@kernel
def settle_filter(filter_: Record, value: float) -> None:
    """Put the filter at rest on a constant input."""
    for index in range(filter_.count):
        filter_.modes[index].state = value


@kernel
def _slot(filter_: Record, cycles: int) -> int:
    slot = (cycles * 0x9E3779B1 >> 20) & (_MEMO - 1)
    if filter_.spans[slot] != cycles:
        filter_.spans[slot] = cycles
        for index in range(filter_.count):
            mode = filter_.modes[index]
            mode.decay[slot] = cmath.exp(mode.pole * (cycles * filter_.period))
    return slot


@kernel
def advance_filter(filter_: Record, cycles: int, start: float, end: float) -> None:
    """Move `cycles` on, with an input that goes linearly from `start` to `end`."""
    if cycles <= 0:
        return
    slot = _slot(filter_, cycles)
    for index in range(filter_.count):
        mode = filter_.modes[index]
        lag = 0j if start == end else (end - start) / (mode.pole * (cycles * filter_.period))
        mode.state = end + lag + (mode.state - start - lag) * mode.decay[slot]


@kernel
def filter_output(filter_: Record) -> float:
    total = 0.0
    for index in range(filter_.count):
        mode = filter_.modes[index]
        total += (mode.weight * mode.state).real
    return total


@kernel
def filter_motion(filter_: Record, cycles: int, held: float) -> tuple[float, float, float]:
    """Look `cycles` ahead on a constant input, without moving there.

    Returns the output, its slope, and a bound on its second derivative from then on.
    """
    value, slope, bend = held, 0.0, 0.0
    for index in range(filter_.count):
        mode = filter_.modes[index]
        away = mode.weight * (mode.state - held)
        if cycles:
            away *= cmath.exp(mode.pole * (cycles * filter_.period))
        value += away.real
        slope += (away * mode.pole).real
        bend += (abs(away.real) + abs(away.imag)) * (mode.pole.real**2 + mode.pole.imag**2)
    return value, slope, bend
