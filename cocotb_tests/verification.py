"""Runs the testbench, the proofs and the netlist of a design, or the testbench of a component."""

import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.etree import ElementTree

from ..designs.design import Design
from ..hdl.verilog import to_verilog
from ..sim._simulators import choose_simulator
from ..sim.cocotb_runner import run_cocotb
from ..support._tools import log
from ..support.errors import CheckFailed, InputError, ToolError
from ._diagram import Diagram
from ._engines import OnFastEngine
from ._formal import prove as _prove
from ._session import TestRun, load, locate, run_test, tests_of
from ._subject import Job, Subject
from ._timing import Timing, timing_table
from .bench import Bench
from .proof import Proof

__all__ = ["Check", "Timing", "Verification", "prove", "verify", "verify_component"]

_FORMAT = 1
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Check:
    kind: str
    """`cocotb`, `fast`, `timing`, `formal` or `netlist`."""
    name: str
    failure: str
    """Empty if it passed."""
    details: str = ""
    wall_s: float = 0.0


@dataclass
class Verification:
    name: str
    clock_hz: float
    checks: list[Check] = field(default_factory=list)
    timing: list[Timing] = field(default_factory=list)
    shortened: dict[str, object] = field(default_factory=dict)
    """The values that were changed for cocotb."""
    _diagram: Diagram | None = None
    _waves: dict[str, bytes] = field(default_factory=dict)

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.failure]

    def require(self) -> None:
        """Raise `CheckFailed` with every failure, if there is one."""
        if self.failures:
            raise CheckFailed("\n".join(f"{c.kind} {c.name}: {c.failure}" for c in self.failures))

    def save(self, folder: Path) -> None:
        """Write `junit.xml`, `timing.json`, `timing.svg` and a waveform of each failure."""
        folder.mkdir(parents=True, exist_ok=True)
        lines = [{**asdict(line), "format": _FORMAT} for line in self.timing]
        (folder / "timing.json").write_text(json.dumps(lines, indent=2) + "\n")
        self._junit().write(folder / "junit.xml", encoding="utf-8", xml_declaration=True)
        for name, content in self._waves.items():
            (folder / name).write_bytes(content)

    def _junit(self) -> ElementTree.ElementTree:
        counts = {"tests": str(len(self.checks)), "failures": str(len(self.failures))}
        root = ElementTree.Element("testsuites", counts)
        suite = ElementTree.SubElement(root, "testsuite", counts, name=self.name, errors="0")
        for check in self.checks:
            case = ElementTree.SubElement(
                suite,
                "testcase",
                classname=f"{self.name}.{check.kind}",
                name=check.name,
                time=f"{check.wall_s:.3f}",
            )
            if check.failure:
                message, details = (_NOT_XML.sub("?", t) for t in (check.failure, check.details))
                ElementTree.SubElement(case, "failure", message=message).text = details
        ElementTree.indent(root)
        return ElementTree.ElementTree(root)

    def _add(self, run: TestRun, waves: Path | None = None) -> None:
        self.checks.append(Check(run.engine, run.name, run.failure, run.details, run.wall_s))
        self._diagram = self._diagram or run.diagram
        if waves is not None:
            self._waves[f"failure-{re.sub(r'[^A-Za-z0-9_]+', '-', run.name)}.vcd"] = (
                waves.read_bytes()
            )

    def _add_timing(self, table: list[Timing], complete: bool) -> None:
        self.timing = [line for line in table if complete or line.measured_cycles is not None]
        for line in self.timing if complete else ():
            seen = "no test measured it"
            if line.measured_cycles is not None:
                seen = f"measured {line.measured_cycles}"
            failure = "" if line.passed else f"expected {line.expected_cycles} cycles, {seen}"
            self.checks.append(Check("timing", line.name, failure))


def _on_cocotb(
    subject: Subject, job: Job, testbench: str | Path, names: list[str], simulator: str | None
) -> list[TestRun]:
    if not names:
        return []
    verilog = to_verilog(subject.gateware)
    with tempfile.TemporaryDirectory(prefix="undrift-") as folder:
        entry, handed = f"{__package__}._entry", (job, testbench, names)
        try:
            outcome = run_cocotb(verilog, entry, Path(folder), job=handed, simulator=simulator)
        except ToolError as error:
            if not (log_file := Path(folder) / "cocotb.log").exists():
                raise
            return [
                TestRun("simulator", "cocotb", str(error), log_file.read_text(errors="replace"))
            ]
    runs = {run.name: run for run in outcome.returned}
    lost = "the test left no result"
    return [runs.get(n) or TestRun(n, "cocotb", outcome.tests.get(n) or lost) for n in names]


def _on_fast_engine(subject: Subject, name: str, test: Any) -> TestRun:
    running = run_test(name, test, Bench(subject, OnFastEngine(subject)))
    try:
        running.send(None)
    except StopIteration as finished:
        run: TestRun = finished.value
        return run
    running.close()
    return TestRun(name, "fast", "on the fast engine a test can await only its bench")


def _hook(module: ModuleType, name: str, design: Design) -> Any:
    return getattr(module, name)(design) if hasattr(module, name) else ()


def verify(
    design: Design,
    *,
    simulator: str | None = None,
    formal: bool = False,
    only: str | None = None,
) -> Verification:
    """Run the design's testbench on its exported Verilog, and measure its whole contract.

    `formal` adds the proofs. `only` is a regular expression that picks tests and proofs by name;
    the contract then need not be measured in full.
    """
    simulator, testbench = choose_simulator(simulator), locate(design)
    module = load(testbench)
    changes: Mapping[str, object] = dict(_hook(module, "shortened", design))
    short = design.changed(changes) if changes else design
    result = Verification(design.name, design.clock_hz, shortened=dict(changes))
    tests = tests_of(module, design, only)
    job = Job(short, design.clock_hz)
    names = [name for name, test in tests.items() if test.engine != "fast"]
    runs = _on_cocotb(Subject(job), job, testbench, names, simulator)
    for name, test in tests.items():
        if test.engine == "fast" or (test.engine == "both" and changes):
            runs.append(_on_fast_engine(Subject(Job(design, design.clock_hz)), name, test))
    for run in runs:
        result._add(run)
    result._add_timing(timing_table(design.contract(), short.contract(), runs), only is None)
    if formal:
        for proof in _hook(module, "proofs", design):
            if re.search(only or "", proof.name):
                result._add(*_prove(proof))
    return result


def verify_component(
    make: Callable[[], Any],
    testbench: str | Path,
    *,
    clock_hz: float = 12e6,
    simulator: str | None = None,
    only: str | None = None,
) -> Verification:
    """As `verify`, for the component that `make` returns and its `contract()`, if it has one.

    `make` goes to the simulator by pickle: use a class, or `functools.partial` of one.
    """
    job = Job(make, clock_hz)
    subject = Subject(job)
    result = Verification(type(subject.gateware).__name__, clock_hz)
    names = list(tests_of(load(testbench), subject.gateware, only))
    runs = _on_cocotb(subject, job, testbench, names, simulator)
    for run in runs or [TestRun("tests", "cocotb", "no test applies")]:
        result._add(run)
    contract = subject.contract.values()
    result._add_timing(timing_table(contract, contract, runs), only is None)
    return result


def prove(proofs: Iterable[Proof]) -> Verification:
    """Prove each by induction, and reach its covers."""
    result = Verification("proofs", 0.0)
    for proof in proofs:
        result._add(*_prove(proof))
    return result
