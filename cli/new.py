"""`undrift new`."""

import sys
from typing import Annotated

import typer

from . import _options as options


def command(
    preset: Annotated[str, typer.Argument(metavar="PRESET", help="As `undrift designs` lists.")],
    set_: options.SetOption = None,
    board: options.BoardOption = None,
) -> None:
    """Print a preset as a commented design file."""
    from ..designs.files import design_to_toml

    # TOML is UTF-8, whatever the terminal's encoding.
    sys.stdout.buffer.write(design_to_toml(options.resolve_design(preset, set_, board)).encode())
