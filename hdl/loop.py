"""The shape that every design's gateware has: pins, settings and a tap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from amaranth import Shape, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .contract import Interval
from .tap import MARK, SAMPLE

__all__ = ["Loop", "Pin", "Setting"]

_MOST_PIN_BITS = 63


@dataclass(frozen=True)
class Setting:
    """A value that the host link can read and write while the loop runs.

    Without a link it is the constant `default`. The fast engine feeds `default` in at run time,
    so a new one compiles nothing as long as `minimum` and `maximum` keep their width.
    """

    name: str
    meaning: str
    default: int
    minimum: int = 0
    maximum: int = 1
    unit: str = ""
    scale: float = 1.0
    """One count, in `unit`."""
    pulse: bool = False
    """A write of 1 lasts one cycle."""

    def __post_init__(self) -> None:
        if not self.minimum <= self.default <= self.maximum:
            raise ValueError(
                f"{self.name} must be from {self.minimum * self.scale:.6g} to "
                f"{self.maximum * self.scale:.6g} {self.unit}".rstrip()
                + f", got {self.default * self.scale:.6g}"
            )
        if self.shape.width > 32:
            raise ValueError(f"the setting {self.name} needs more than 32 bits")

    @property
    def shape(self) -> Shape:
        return Shape.cast(range(self.minimum, max(self.maximum, 1) + 1))


_COMMON_SETTINGS = (
    Setting("enable", "Run the loop. Off returns the codes to their reset values.", 1),
    Setting("hold", "Keep the present codes.", 0),
    Setting(
        "correct_now", "Check and correct without waiting for the next occasion.", 0, pulse=True
    ),
)


@dataclass(frozen=True)
class Pin:
    """A port between the FPGA and the front end, and its place in the word of all pins."""

    name: str
    signal: Any
    output: bool
    bit: int
    width: int


class Loop(wiring.Component):
    """Base of a design's gateware: a controller with the drivers of its converters.

    Parameters
    ----------
    pins : mapping of name to member
        What leaves the FPGA. A nested signature gives joined names: `adc` with `cs` is `adc_cs`.
    settings : sequence of Setting
        Added to `enable`, `hold` and `correct_now`, which every loop has.
    status : sequence of str
        The pins that only indicate, and so may go to LEDs.
    enabled : bool
        The default of `enable`.

    Members
    -------
    pins : the given members
    settings : In, one member per setting
    sample : Out(SAMPLE)
    mark : Out(MARK)
    """

    def __init__(
        self,
        *,
        pins: Mapping[str, Any],
        settings: Sequence[Setting] = (),
        status: Sequence[str] = (),
        enabled: bool = True,
    ) -> None:
        enable = replace(_COMMON_SETTINGS[0], default=int(enabled))
        self.setting_list = (enable, *_COMMON_SETTINGS[1:], *settings)
        self.status = tuple(status)
        members = {each.name: Out(each.shape, init=each.default) for each in self.setting_list}
        super().__init__(
            {
                "pins": Out(wiring.Signature(pins)),
                "settings": In(wiring.Signature(members)),
                "sample": Out(SAMPLE),
                "mark": Out(MARK),
            }
        )
        found = []
        bit = 0
        for path, member, port in self.pins.signature.flatten(self.pins):
            signal = Value.cast(port)
            name = "_".join(map(str, path))
            found.append(Pin(name, signal, member.flow == Out, bit, len(signal)))
            bit += len(signal)
        if bit > _MOST_PIN_BITS:
            raise ValueError(f"a loop can have {_MOST_PIN_BITS} pins at most, got {bit}")
        self.pin_list = tuple(found)

    def contract(self) -> list[Interval]:
        """The intervals that this loop promises, its drivers' included."""
        return []
