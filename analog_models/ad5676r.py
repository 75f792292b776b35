"""The AD5676R at its pins."""

from collections.abc import Mapping

from . import _spi
from ._serial_dac import DAC, MIDDLE, Errors, configure_dac, move_outputs, watch_ldac
from ._spi import RELEASED, WELL, watch
from .converter import Outage
from .kernel import Record, kernel
from .port import flag, rule

__all__ = ["AD5676R_CHIP", "configure_ad5676r", "step_ad5676r"]

AD5676R_CHIP = DAC

_TIMING = _spi.Timing(
    "AD5676R", pulse=10e-9, lead=15e-9, trail=10e-9, gap=20e-9, setup=5e-9, hold=5e-9
)
_NO_OPERATION, _STAGE, _UPDATE, _STAGE_AND_UPDATE, _LDAC_MASK, _RESET = 0, 1, 2, 3, 5, 6

_LENGTH = rule("AD5676R: a frame does not have 24 bits")
_COMMAND = rule("AD5676R: a command or address is reserved or not modelled")


def configure_ad5676r(
    chip: Record,
    pins: Mapping[str, int],
    prefix: str,
    *,
    clock_hz: float,
    span: float = 2.5,
    gain_error: float = 0.0,
    inl_lsb: float = 0.0,
    noise_rms: float = 0.0,
    noise_bandwidth: float = 10e3,
    settling_s: float = 5e-6,
    seed: int = 0,
    outage: Outage | None = None,
) -> None:
    """`pins` has the bit of each pin. `span` and `noise_rms` may be referred to any later node.

    Each channel has its own nonlinearity, never beyond `inl_lsb`. An output moves to a new code
    in a straight line that takes `settling_s`.
    """
    sync, sclk, sdi, ldac = (
        _spi.find_pin(pins, prefix, name) for name in ("sync_n", "sclk", "sdi", "ldac_n")
    )
    _spi.configure_spi(chip.spi, _TIMING, clock_hz, select=sync, clock=sclk, data=sdi, rising=False)
    configure_dac(
        chip,
        Errors(gain_error, inl_lsb, noise_rms, noise_bandwidth, settling_s),
        ldac=ldac,
        ldac_lead_s=30e-9,
        ldac_pulse_s=15e-9,
        channels=8,
        clock_hz=clock_hz,
        span=span,
        seed=seed,
        prefix=prefix,
        outage=outage,
    )


@kernel
def _execute(chip: Record, port: Record) -> int:
    """Returns the mask of the channels to update."""
    frame = chip.spi.shift
    command, address, value = frame >> 20 & 15, frame >> 16 & 15, frame & 0xFFFF
    if chip.spi.bits != 24:
        flag(port, _LENGTH)
    elif chip.outage.state != WELL or command == _NO_OPERATION:
        pass
    elif command in (_STAGE, _STAGE_AND_UPDATE) and address < 8:
        chip.outputs[address].staged = value - MIDDLE
        return int(1 << address) if command == _STAGE_AND_UPDATE else 0
    elif command == _UPDATE:
        return int(value & 0xFF)
    elif command == _LDAC_MASK:
        chip.ldac_ignored = value & 0xFF
    elif command == _RESET:
        for channel in range(8):
            chip.outputs[channel].staged = 0
        chip.ldac_ignored = 0
        return 0xFF
    else:
        flag(port, _COMMAND)
    return 0


@kernel
def step_ad5676r(chip: Record, port: Record) -> bool:
    """True at a corner: an output starts to move in this cycle, or arrives."""
    updated = 0
    if (port.outputs ^ port.before) & chip.mask:
        if watch(chip.spi, port) == RELEASED:
            updated = _execute(chip, port)
        updated |= watch_ldac(chip, port)
    return move_outputs(chip, port, updated)
