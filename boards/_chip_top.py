"""A design's `top` between a board's pads, clock and power-on reset."""

from collections.abc import Sequence
from typing import Any

from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, ResetSignal, Signal
from amaranth.build import Attrs, Pins, Resource
from amaranth.lib import io

from ..hdl.top import Top
from .catalogue import Board
from .wiring import Wire

# An iCE40's block RAM reads zeros for some microseconds after configuration.
RESET_CYCLES = 1024
_ULX3S_ESP32_GPIO0 = "L2"


def pad_name(wire: Wire) -> str:
    return f"pad_{wire.port}_{wire.bit}__io"


class ChipTop(Elaboratable):
    """The reset is synchronous on every family, so what is built is what was simulated."""

    def __init__(self, top: Top, board: Board, wires: Sequence[Wire]) -> None:
        self._top, self._board, self._wires = top, board, wires

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.clock = clock = io.Buffer("i", platform.request(platform.default_clk, dir="-"))
        m.domains.power_on = ClockDomain(reset_less=True)
        m.domains.sync = ClockDomain()
        waited = Signal(range(RESET_CYCLES + 1))
        with m.If(~waited[-1]):
            m.d.power_on += waited.eq(waited + 1)
        m.d.comb += [
            ClockSignal("power_on").eq(clock.i),
            ClockSignal().eq(clock.i),
            ResetSignal().eq(~waited[-1]),
        ]
        m.submodules.undrift = self._top
        for wire in self._wires:
            pad = self._pad(m, platform, wire)
            signal = getattr(self._top, wire.port)[wire.bit]
            m.d.comb += pad.o.eq(signal) if wire.output else signal.eq(pad.i)
        if self._board.name.startswith("ulx3s"):
            # GPIO0 is the ESP32's boot strap; high lets it start normally and leave the FPGA be.
            keep = Wire("", "esp32_gpio0", 0, True, "", _ULX3S_ESP32_GPIO0)
            m.d.comb += self._pad(m, platform, keep).o.eq(1)
        return m

    def _pad(self, m: Module, platform: Any, wire: Wire) -> Any:
        if self._board.family == "ice40":
            attrs = Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=int(wire.pull_up))
        else:
            attrs = Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP" if wire.pull_up else "NONE")
        name, direction = f"pad_{wire.port}", "o" if wire.output else "i"
        pins = Pins(wire.fpga_pin, dir=direction, invert=wire.inverted)
        platform.add_resources([Resource(name, wire.bit, pins, attrs)])
        buffer = io.Buffer(direction, platform.request(name, wire.bit, dir="-"))
        m.submodules[f"{name}_{wire.bit}"] = buffer
        return buffer
