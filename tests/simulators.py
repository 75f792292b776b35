"""The simulators on which the cocotb tests run."""

import shutil

import pytest
from harness import needs

SIMULATORS = ["verilator", pytest.param("icarus", marks=needs("iverilog"))]
QUICK_SIMULATOR = "icarus" if shutil.which("iverilog") else "verilator"
"""For short runs: Icarus compiles at once."""
