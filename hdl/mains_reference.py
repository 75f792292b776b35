"""A phase reference that locks to the mains in a sampled signal."""

import math
from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

__all__ = ["MAINS_RANGE_HZ", "MainsReference"]

MAINS_RANGE_HZ = (44.0, 68.0)


class MainsReference(wiring.Component):
    """Starts a period at each rising zero crossing, and cuts it in four by the period before.

    A crossing counts if the signal has been below -`threshold` since the last one, and if it
    is not sooner than the highest mains frequency allows. Without one, a period ends by itself.
    The outputs describe a sample from the cycle after `valid` until the next sample.

    Parameters
    ----------
    width : int
        Bits of a sample, which must be free of DC.
    rate_hz : float

    Members
    -------
    sample : In(signed(width))
    valid : In(1)
    threshold : In(width - 1)
    lost : In(1)
        A sample is missing, which spoils this period.
    quadrant : Out(2)
        The sample's phase in quarters of a period, for a signal sin θ.
    first : Out(1)
        The sample is the first of a period.
    locked : Out(1)
        The latest period to end ran from one crossing to the next with no sample missing, was
        as long as the one before, give or take `tolerance` samples, and had the signs of a sine.
    """

    def __init__(self, *, width: int, rate_hz: float) -> None:
        lowest, highest = MAINS_RANGE_HZ
        if not rate_hz >= 24 * highest:
            raise ValueError(f"the reference needs {24 * highest:g} S/s or more, got {rate_hz:g}")
        self.shortest, self.longest = math.floor(rate_hz / highest), math.ceil(rate_hz / lowest)
        self.tolerance = max(2, self.shortest // 16)
        super().__init__(
            {
                "sample": In(signed(width)),
                "valid": In(1),
                "threshold": In(width - 1),
                "lost": In(1),
                "quadrant": Out(2),
                "first": Out(1),
                "locked": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        length = Signal(range(self.longest + 1))
        period = Signal.like(length)
        quarters = Signal.like(length)
        armed, whole = Signal(), Signal()
        # Every other crossing of 100 Hz would pass for 50 Hz, but a third or more of its signs not.
        most_wrong = self.shortest // 4
        wrong_signs = Signal(range(most_wrong + 2))
        sine_like = wrong_signs <= most_wrong

        rising = armed & (self.sample >= 0)
        # After a period that ended by itself, the next crossing may come at any time.
        crossing = rising & ((length >= self.shortest) | ~whole)
        change = length - period
        steady = (change >= -self.tolerance) & (change <= self.tolerance)
        with m.If(self.valid):
            m.d.sync += [
                armed.eq((self.sample + self.threshold < 0) | (armed & ~rising)),
                self.first.eq(0),
                length.eq(length + 1),
                wrong_signs.eq(wrong_signs + (sine_like & (self.quadrant[1] != (self.sample < 0)))),
            ]
            with m.If(crossing | (length == self.longest)):
                m.d.sync += [
                    self.first.eq(1),
                    self.locked.eq(crossing & whole & steady & sine_like),
                    wrong_signs.eq(0),
                    whole.eq(crossing),
                    period.eq(Mux(crossing & whole, length, 0)),
                    length.eq(1),
                    quarters.eq(2),
                    self.quadrant.eq(0),
                ]
            with m.Elif(self.quadrant != 3):
                turn = quarters + 4 >= period
                m.d.sync += [
                    quarters.eq(quarters + 4 - Mux(turn, period, 0)),
                    self.quadrant.eq(self.quadrant + turn),
                ]
        with m.If(self.lost):
            m.d.sync += [whole.eq(0), self.locked.eq(0)]
        return m
