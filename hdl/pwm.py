"""Pulse-width modulation."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .timer import Timer

__all__ = ["Pwm"]


class Pwm(wiring.Component):
    """Glitch-free PWM: `out` is registered, and `high` is read only once a period.

    `out` rises in cycle 1 after reset and every `period` cycles from then on.

    Parameters
    ----------
    period : int
        In cycles, at least 2.

    Members
    -------
    high : In(range(period))
        High time in cycles, from 1 to `period` - 1.
    start : Out(1)
        `high` is read in this cycle, and its pulse begins in the next.
    out : Out(1)
    """

    def __init__(self, period: int) -> None:
        if period < 2:
            raise ValueError(f"a PWM period must be at least 2 cycles, got {period}")
        self.period = period
        super().__init__({"high": In(range(period)), "start": Out(1), "out": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.timer = timer = Timer(self.period - 1)
        low_left = Signal.like(self.high)
        m.d.comb += [
            self.start.eq(timer.expired & ~self.out),
            timer.load.eq(timer.expired),
            timer.value.eq(Mux(self.out, low_left, self.high - 1)),
        ]
        with m.If(timer.expired):
            m.d.sync += self.out.eq(~self.out)
        with m.If(self.start):
            m.d.sync += low_left.eq(self.period - 1 - self.high)
        return m
