"""The base of every design."""

import inspect
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from amaranth import Elaboratable
from pydantic import Field, model_validator

from ..analog_models.front_end import FrontEnd
from ..analog_models.stimulus import Source, Stimulus
from ..hdl.contract import Interval
from ..hdl.loop import Loop
from ..hdl.top import Top
from ..support.errors import InputError
from ._metrics import common_metrics, common_verdict
from .figure import Claim, Figure, Verdict
from .presets import _REFERENCES
from .quantity import Hertz, Table
from .result import Metrics, Result, Simulate
from .stimulus_table import StimulusTable
from .stream import Reconstructor, StreamFormat

__all__ = ["BoardTable", "Design", "LinkTable"]

# A design constructs its gateware just to check parameters and to read pins and contracts.
# A warning filter would not do: Python drops its filters before the last objects go.
Elaboratable._MustUse__silence = True

_FILE_FORMAT = 1


class BoardTable(Table):
    clock: Hertz = Field(12e6, ge=1e5, le=2e8, description="FPGA clock; --board sets its own")


class LinkTable(Table):
    enabled: bool = Field(True, description="Build the UART link to the host")
    baud: int = Field(3_000_000, ge=9600, le=12_000_000, description="Its bit rate")


class Design(Table):
    """One controller bound to one front end, with every value resolved.

    A subclass narrows `controller` and `front_end` to its own tables, and fills in the abstract
    members. A `ValueError` from `check` or from constructing the gateware refuses the values.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    """One line on what it does."""
    paper: ClassVar[str] = ""
    """Authors and title."""
    kinds: ClassVar[tuple[str, ...]] = ("step",)
    """The name of each `kind` in the loop's marks."""
    testbench: ClassVar[str] = ""
    """Its cocotb tests: a module name, or a `.py` file relative to the design's own."""

    controller: Table
    front_end: Table
    stimulus: StimulusTable = Field(default_factory=StimulusTable)
    board: BoardTable = Field(default_factory=BoardTable)
    link: LinkTable = Field(default_factory=LinkTable)
    pins: dict[str, str] = Field(default_factory=dict, description="Connector pin of a signal")

    @abstractmethod
    def loop(self) -> Loop:
        """New gateware. Analog values may reach it only as the defaults of its settings."""

    @abstractmethod
    def model(self, stimulus: Stimulus, pins: Mapping[str, int], seed: int) -> FrontEnd:
        """A new front end; `pins` gives each pin's bit number, `stimulus` has every channel."""

    @abstractmethod
    def reconstructor(self, stream: StreamFormat) -> Reconstructor:
        """A new reconstructor for `self.stream` or `self.link_stream`."""

    @property
    @abstractmethod
    def stream(self) -> StreamFormat:
        """The loop's samples, at the ADC's rate."""

    @property
    @abstractmethod
    def reach(self) -> tuple[float, float]:
        """The lowest and highest electrode voltage that it can hold."""

    @property
    @abstractmethod
    def window(self) -> tuple[float, float]:
        """The output voltages between which it keeps the amplifier."""

    @property
    @abstractmethod
    def gain(self) -> float:
        """Nominal gain from the electrodes to `output`."""

    @property
    def channels(self) -> int:
        return 1

    @property
    def link_stream(self) -> StreamFormat:
        """The samples that the link carries, where they are a decimated stream."""
        return self.stream

    def check(self) -> None:
        """Raise `ValueError` with the keys, values and rule if they cannot work together."""

    def contract(self) -> list[Interval]:
        return self.loop().contract()

    def metrics(self, result: Result) -> Metrics:
        return common_metrics(result)

    def verdict(self, result: Result) -> Verdict:
        return common_verdict(result)

    def figures(self, result: Result, simulate: Simulate) -> list[Figure]:
        """Plots for the report, beyond those that every design gets."""
        return []

    def claims(self, simulate: Simulate) -> list[Claim]:
        """Rerun the paper's experiments, for `undrift reproduce`."""
        return []

    @property
    def clock_hz(self) -> float:
        return self.board.clock

    def cycles(self, seconds: float) -> int:
        """The nearest whole number of clock cycles."""
        return round(seconds * self.clock_hz)

    def top(self, *, link: bool | None = None) -> Top:
        """New gateware as it is exported and built. `link` overrides `link.enabled`."""
        loop = self.loop()
        if not (self.link.enabled if link is None else link):
            return Top(loop)
        from ._link import make_link

        return Top(loop, make_link(self, loop))

    def front_end_model(self, stimulus: Stimulus | None = None, seed: int = 0) -> FrontEnd:
        """A new front end on `stimulus`, or on the design's own."""
        pins = {pin.name: pin.bit for pin in self._sample_loop.pin_list}
        stimulus = self.electrodes(stimulus, seed)
        model = self.model(stimulus, pins, seed)
        return replace(model, keep=(*model.keep, stimulus))

    def electrodes(self, stimulus: Stimulus | None = None, seed: int = 0) -> Stimulus:
        """`stimulus`, or the design's own, with 0 V on the channels left over."""
        if stimulus is None:
            return self.stimulus.build(self.channels, seed)
        given = len(stimulus.sources)
        if given > self.channels:
            raise InputError(f"{self.name} has {self.channels} channel(s), the input {given}")
        unused = (Source(f"ch{index + 1} (unused)") for index in range(given, self.channels))
        return replace(stimulus, sources=(*stimulus.sources, *unused))

    def changed(self, values: Mapping[str, object]) -> Self:
        """A copy with other values, each under its `table.key`."""
        from .files import _override, _validate

        return _validate(type(self), _override(self.model_dump(), values))

    def to_dict(self) -> dict[str, Any]:
        """Every value, as a design file holds them."""
        kind = type(self)
        if _REFERENCES.get(self.name) == (kind.__module__, kind.__name__):
            reference = self.name
        else:
            reference = f"{Path(inspect.getfile(kind)).resolve()}:{kind.__name__}"
        return {"format": _FILE_FORMAT, "design": reference, **self.model_dump(mode="json")}

    def __reduce__(self) -> tuple[Any, ...]:
        from .files import design_from_dict

        return design_from_dict, (self.to_dict(),)

    @cached_property
    def _sample_loop(self) -> Loop:
        return self.loop()

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        self.check()
        _ = self._sample_loop
        return self
