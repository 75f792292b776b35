"""Timing contracts: what a controller or driver promises, in clock cycles."""

from dataclasses import dataclass

__all__ = ["Interval"]


@dataclass(frozen=True)
class Interval:
    """The cycles from one named event to another.

    An event's cycle is the first in which the pin shows its new level. Where phase makes the
    interval vary, `low` and `high` are its two ends, and a testbench must reach both.
    """

    name: str
    """A short identifier, such as `comparator_to_code`."""
    meaning: str
    """From which event to which, in words."""
    formula: str
    """The same count in terms of the parameters, for the docs."""
    low: int
    high: int | None = None

    @property
    def ends(self) -> tuple[int, int]:
        return self.low, self.low if self.high is None else self.high
