"""`undrift verify`."""

from pathlib import Path
from typing import Annotated

import typer

from . import _options as options


def command(
    design: options.DesignArgument,
    out: options.OutFolder = Path("out"),
    simulator: options.SimulatorOption = None,
    formal: Annotated[bool, typer.Option("--formal", help="Run the proofs too.")] = False,
    only: Annotated[
        str | None, typer.Option(metavar="REGEX", help="Run just the tests and proofs so named.")
    ] = None,
    set_: options.SetOption = None,
    board: options.BoardOption = None,
) -> None:
    """Run a design's testbenches, and measure its timing contract at the pins."""
    from ..cocotb_tests.verification import verify
    from ..support._files import staged_folder

    resolved = options.resolve_design(design, set_, board)
    with staged_folder(out) as folder:
        result = verify(resolved, simulator=simulator, formal=formal, only=only)
        result.save(folder)
    for line in result.timing:
        print(line.name, line.expected_cycles, line.measured_cycles, line.engine)
    for check in result.checks:
        if check.kind != "timing":
            print(check.kind, check.name, check.failure or "ok", f"{check.wall_s:.1f} s")
    result.require()
