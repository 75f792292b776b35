"""A VCD of one window of a run, with the analog values beside the gateware's signals."""

import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from ..designs.result import Result
from ..support.errors import InputError
from .fast import FastEngine

__all__ = ["write_waves"]

# Up to this many cycles, the file has the clock and the timers' counts.
_EACH_CYCLE_LIMIT = 250_000
_ANALOG_POINTS = 100_000


class _WaveEngine(FastEngine):
    _WAVES = True


def _declarations(names: tuple[str, ...], clock: bool) -> str:
    reals = "".join(
        f"$var real 64 analog{index} {'_'.join(name.split())} $end\n"
        for index, name in enumerate(names)
    )
    clk = "$var wire 1 clock clk $end\n" if clock else ""
    cycle = "$var integer 64 cycle cycle $end\n"
    return f"{clk}{cycle}$scope module analog $end\n{reals}$upscope $end\n"


class _Writer:
    """Called by the engine in each cycle that it does not skip."""

    def __init__(self, engine: FastEngine, file: TextIO, clock_hz: float, each_cycle: bool) -> None:
        self._engine, self._file, self._each_cycle = engine, file, each_cycle
        self._period_ps = 1e12 / clock_hz
        self._library = library = engine._library
        library.undrift_open_waves.restype = ctypes.c_void_p
        library.undrift_sample_waves.restype = ctypes.c_char_p
        self._items = ctypes.c_void_p()
        self._waves = ctypes.c_void_p(
            library.undrift_open_waves(engine._gateware, ctypes.byref(self._items), each_cycle)
        )
        self._header = _declarations(engine.model.front_end.probe_names, each_cycle)
        self._analog: dict[int, float] = {}
        self._text: list[str] = []
        self._error: BaseException | None = None

    def observe(self, cycle: int) -> None:
        try:
            self._text.append(self._changes(cycle))
        except BaseException as error:  # It cannot pass through the C++ loop.
            self._error = error

    def _changes(self, cycle: int) -> str:
        time = ctypes.c_int64(round(cycle * self._period_ps))
        text: str = self._library.undrift_sample_waves(
            self._engine._gateware, self._waves, time
        ).decode()
        if self._header:
            text = text.replace("$enddefinitions", self._header + "$enddefinitions", 1)
            self._header = ""
        text += f"b{cycle:b} cycle\n"
        for index, value in enumerate(self._engine.model.probe(cycle).values()):
            if self._analog.get(index) != value:
                self._analog[index] = value
                text += f"r{value:.9g} analog{index}\n"
        if self._each_cycle:
            text += f"1clock\n#{round((cycle + 0.5) * self._period_ps)}\n0clock\n"
        return text

    def flush(self) -> None:
        if self._error:
            raise self._error
        self._file.writelines(self._text)
        self._text.clear()

    def close(self) -> None:
        self._library.undrift_close_waves(self._waves, self._items)


def write_waves(
    result: Result,
    path: Path,
    start_s: float,
    end_s: float,
    *,
    progress: Callable[[float], object] | None = None,
) -> None:
    """Run the simulation behind `result` again, and write the given window of it.

    Every signal is exact in every cycle. A window of more than 250,000 cycles leaves out the
    clock and the timers' counts, and has analog values at each event and on a grid.
    """
    design = result.design
    first, end = design.cycles(start_s), min(design.cycles(end_s), result.cycles)
    if not 0 <= first < end:
        raise InputError(
            f"the waves from {start_s:g} s to {end_s:g} s hold no cycle of this run, "
            f"which lasts {result.simulated_s:g} s"
        )
    each_cycle = end - first <= _EACH_CYCLE_LIMIT
    engine = _WaveEngine(design, result.stimulus, seed=result.seed)
    for _ in engine.run(first):
        pass
    engine._control.skip = not each_cycle
    stride = 1000 if each_cycle else (end - first) // _ANALOG_POINTS
    with path.open("w", encoding="ascii", errors="replace") as file:
        writer = _Writer(engine, file, design.clock_hz, each_cycle)
        callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)(writer.observe)
        engine._control.observe = ctypes.cast(callback, ctypes.c_void_p)
        try:
            for stop in range(first + stride, end + stride, stride):
                for _ in engine.run(min(stop, end)):
                    writer.flush()
                if progress:
                    progress((engine.cycle - first) / (end - first))
        finally:
            writer.close()
