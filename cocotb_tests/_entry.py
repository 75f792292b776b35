"""The module that cocotb loads: it turns a testbench's tests into cocotb's."""

from typing import Any

import cocotb

from ..sim.cocotb_runner import hand_back, handed_job
from ._engines import OnCocotb
from ._session import load, run_test
from ._subject import Subject
from .bench import Bench

_job, _testbench, _names = handed_job()
_module, _subject = load(_testbench), Subject(_job)


def _wrap(name: str) -> Any:
    async def test(dut: Any) -> None:
        bench = Bench(_subject, OnCocotb(_subject, dut))
        run = await run_test(name, getattr(_module, name), bench)
        hand_back(run)
        if run.failure:
            raise AssertionError(run.failure)

    test.__name__ = test.__qualname__ = name
    return cocotb.test()(test)


globals().update({f"test_{name}": _wrap(name) for name in _names})
