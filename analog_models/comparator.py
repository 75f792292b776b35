"""A comparator, and how long it is sure to keep its level."""

import math

from .kernel import Record, kernel, struct
from .port import drive

__all__ = ["COMPARATOR", "compare", "configure_comparator", "quiet_cycles"]

COMPARATOR = struct(pin=int, sign=float, threshold=float, half_hysteresis=float, high=int)

_LONGEST_QUIET_S = 1.0


def configure_comparator(
    comparator: Record, *, pin: int, threshold: float, hysteresis: float, above: bool
) -> None:
    """The pin is high while the voltage is above the threshold, or else while it is below."""
    comparator.pin = pin
    comparator.sign = 1.0 if above else -1.0
    comparator.threshold = threshold
    comparator.half_hysteresis = hysteresis / 2


@kernel
def compare(comparator: Record, port: Record, volts: float) -> float:
    """Drive the pin from `volts`, and return how far that is from the next switching level."""
    beyond = comparator.sign * (volts - comparator.threshold)
    half = comparator.half_hysteresis
    high = beyond >= -half if comparator.high else beyond > half
    comparator.high = high
    drive(port, comparator.pin, high)
    return float(beyond + half if high else half - beyond)


@kernel
def quiet_cycles(port: Record, margin: float, slope: float, bend: float, lasts: float) -> int:
    """Cycles until a voltage could first have moved by `margin`; at least 1.

    It moves at most `slope` · t + `bend` · t² / 2, for `lasts` seconds. Looking again that much
    later misses no crossing, not even one that would return before the next event.
    """
    reach = slope + math.sqrt(slope * slope + 2 * bend * margin)
    seconds = min(lasts, _LONGEST_QUIET_S)
    if 2 * margin < seconds * reach:
        seconds = 2 * margin / reach
    return max(1, int(seconds * port.clock_hz))
