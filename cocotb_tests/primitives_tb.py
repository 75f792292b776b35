"""Testbenches of the timer, the counter, the PWM, the SAR and the window inputs.

Run one with `verify_component(partial(Timer, 100), "undrift.cocotb_tests.primitives_tb")`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..hdl.counter import UpDownCounter
from ..hdl.pwm import Pwm
from ..hdl.sar import Sar
from ..hdl.timer import Timer
from ..hdl.window import WindowInputs
from .bench import Bench, bench_test

_TRIALS = 24


def _test_of(kind: type) -> Callable[..., Any]:
    return bench_test(when=lambda component: isinstance(component, kind))


def _values(low: int, high: int) -> list[int]:
    """Both ends, and some between."""
    return [low, high, *np.random.default_rng(1).integers(low, high + 1, _TRIALS).tolist()]


async def _pulse(bench: Bench, **values: int) -> None:
    bench.drive(**values)
    await bench.run(1)
    bench.drive(**dict.fromkeys(values, 0))


@_test_of(Timer)
async def timer_expires_as_late_as_loaded(bench: Bench) -> None:
    init, maximum = bench.gateware._count.init, bench.gateware.value.init
    await bench.start()
    await bench.run(init + 3)
    first = bench.edges("expired").tolist() or [0]
    bench.check(first == [init], "timer", f"it started at {init} and expired in {first}")
    for value in _values(0, maximum):
        await _pulse(bench, load=1, value=maximum)
        loaded = bench.cycle
        await _pulse(bench, load=1, value=value)
        await bench.run(value + 3)
        levels = [bench.level("expired", cycle) for cycle in range(loaded + 1, bench.cycle)]
        waited = levels.count(0)
        bench.check(levels == [0] * value + [1] * 3, "timer", f"{value} lasted {waited} cycles")


@_test_of(UpDownCounter)
async def counter_stops_at_its_ends(bench: Bench) -> None:
    count = init = bench.gateware.count.init
    top, random = 2 ** len(bench.gateware.count) - 1, np.random.default_rng(1)
    climb, fall = [(1, 0, 0)] * (top + 2), [(0, 1, 0)] * (top + 2)
    await bench.start()
    for up, down, clear in [*climb, *fall, *(random.random((200, 3)) < (0.6, 0.4, 0.05)).tolist()]:
        await _pulse(bench, up=up, down=down, clear=clear)
        seen = [bench.level(port) for port in ("count", "full", "empty")]
        wanted = [count, count == top, count == 0]
        bench.check(seen == wanted, "never_wraps", f"count, full, empty are {seen}, not {wanted}")
        count = init if clear else min(max(count + up - down, 0), top)


@_test_of(Pwm)
async def pwm_reads_its_high_time_once_a_period(bench: Bench) -> None:
    period, random = bench.gateware.period, np.random.default_rng(2)
    asked = _values(1, period - 1)
    await bench.start()
    for high in asked:
        await _pulse(bench, high=high)
        bench.drive(high=random.integers(1, period))
        await bench.run(period - 1)
    await bench.run(1)
    rises, falls = bench.edges("out"), bench.edges("out", 0)
    on_time = np.array_equal(rises, 1 + period * np.arange(len(asked)))
    bench.check(on_time, "pwm_period", f"pulses began in {rises[:4]}")
    widths = (falls - rises[: len(falls)]).tolist()
    bench.check(widths == asked, "pwm_high_time", f"{asked[:4]} gave {widths[:4]}")


@_test_of(Sar)
async def sar_finds_the_code_in_as_many_ticks_as_bits(bench: Bench) -> None:
    width = len(bench.gateware.code)
    await bench.start()
    for gap, target in enumerate(_values(0, 2**width - 1)):
        await _pulse(bench, start=1)
        for tick in range(width):
            await _pulse(bench, start=tick % 2)
            await bench.run(gap % 3)
            bench.check(bench.level("busy"), "start_to_done", f"it ended after {tick} ticks")
            await _pulse(bench, tick=1, too_high=bench.level("code") > target)
        await bench.run(1)
        bench.check(not bench.level("busy"), "start_to_done", f"{width} ticks did not end it")
        found = bench.level("code")
        bench.check(found == target, "sar_result", f"the search for {target} ended on {found}")
    await _pulse(bench, start=1)
    await _pulse(bench, clear=1, tick=1)
    await bench.run(1)
    cleared = (bench.level("code"), bench.level("busy")) == (bench.gateware.code.init, 0)
    bench.check(cleared, "reset", "`clear` did not end the search on the initial code")


@_test_of(WindowInputs)
async def window_follows_its_pins_by_two_cycles(bench: Bench) -> None:
    levels = np.random.default_rng(3).integers(2, size=(100, 2)).tolist()
    await bench.start()
    for below, above in [*levels, (0, 0), (0, 0)]:
        await _pulse(bench, below_pin=below, above_pin=above)
    for cycle, (below, above) in enumerate(levels, start=2):
        seen = [bench.level(port, cycle) for port in ("below", "above", "fault")]
        wanted = [below > above, above > below, below & above]
        bench.check(seen == wanted, "synchroniser", f"below, above, fault are {seen} in {cycle}")
