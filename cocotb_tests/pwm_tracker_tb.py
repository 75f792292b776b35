"""Testbench and proofs of `pwm-tracker`."""

from typing import Any

import numpy as np

from ..hdl.pwm_tracker import DutyMap, PwmTrackerLoop
from ..hdl.window import SYNC_STAGES
from .bench import Bench, bench_test
from .proof import Proof, Properties

_LONGEST_WAIT = 400_000


def shortened(design: Any) -> dict[str, object]:
    table = design.controller
    waits = ("start_up", "hold_off", *(["interval"] if table.mode == "periodic" else []))
    if all(design.cycles(getattr(table, key)) <= _LONGEST_WAIT for key in waits):
        return {}
    period = design.loop().duty.period / design.clock_hz
    periods = {"start_up": 3, "hold_off": 8, "interval": 11}
    return {f"controller.{key}": periods[key] * period for key in waits}


def _at_once(design: Any) -> bool:
    return bool(design.controller.mode == "threshold")


def _free_side(bench: Bench) -> str:
    """The comparator that asks for steps towards the middle of the range."""
    table = bench.design.controller
    return "below" if table.initial_code < 1 << table.bits - 1 else "above"


@bench_test(engine="both", when=_at_once)
async def one_step_at_each_pwm_phase(bench: Bench) -> None:
    loop, side = bench.gateware.loop, _free_side(bench)
    period = loop.duty.period
    await bench.start()
    await bench.until(loop.start_up + 1)
    for cycles_to_pulse in (period, 1):
        pulse = await bench.wait_for("pwm", within="pwm_period")
        await bench.until(pulse + 3 * period - cycles_to_pulse - (SYNC_STAGES + 1))
        edge = bench.cycle
        bench.drive(**{side: 1})
        step = await bench.wait_for("correcting", within="comparator_to_code")
        bench.drive(**{side: 0})
        end = await bench.wait_for("correcting", 0, within="correcting")
        marks = bench.marks
        bench.measure("comparator_to_code", edge, marks["cycle"][marks["trigger"] == 1])
        bench.measure("correcting", step, end)
        rises, falls = bench.edges("pwm"), bench.edges("pwm", 0)
        widths = falls - rises[: len(falls)]
        bench.measure("code_to_pwm", step, rises[1:][np.flatnonzero(np.diff(widths))])
        if cycles_to_pulse == period:
            bench.show(edge - 2, end + 2, side, "correcting", "code", "pwm")
    bench.measure("pwm_period", rises)


@bench_test(engine="both")
async def steps_keep_their_distance(bench: Bench) -> None:
    pace = "hold_off" if _at_once(bench.design) else "interval"
    await bench.start()
    bench.drive(**{_free_side(bench): 1})
    await bench.run(bench.gateware.loop.start_up + bench.contract[pace].low + 16)
    steps = bench.marks[bench.marks["trigger"] == 1]
    bench.measure(pace, steps["cycle"])


def _hold_off(p: Properties, loop: Any) -> None:
    p.assume(loop.settings.hold_off == loop.hold_off)
    code, left = p.inside("counter.count"), p.inside("wait.count")
    step = loop._counter.up | loop._counter.down
    age = p.since(step, loop.hold_off)
    p.always("hold_off: steps are never closer", age == loop.hold_off, when=step)
    p.always("hold_off: the timer covers what is left of it", left + age >= loop.hold_off)
    p.cover("two steps as close as allowed", step & (p.past(age) == loop.hold_off - 1) & (code > 0))


def proofs(design: Any) -> list[Proof]:
    small = PwmTrackerLoop(duty=DutyMap(2, 6, 1, 5), clock_hz=16, hold_off=12, start_up=2)
    return [Proof("hold_off", design.loop(), _hold_off, small=small)]
