"""Driver for the AD5676R, an eight-channel 16-bit DAC."""

from typing import Any

from amaranth import Cat, Const

from ._serial_dac import SerialDac

__all__ = ["AD5676R"]

_WRITE_INPUT_REGISTER = Const(1, 4)


class AD5676R(SerialDac):
    """A `Dac`. Up to 28 MHz, a write takes 50 cycles to the update and can follow every 51.

    The chip is only written to, so the driver cannot know of a fault.

    Pins
    ----
    sync_n, sclk, sdi, ldac_n : Out(1)
    """

    def __init__(self, *, clock_hz: float, channels: int = 8) -> None:
        super().__init__(
            clock_hz=clock_hz,
            channels=channels,
            most_channels=8,
            select="sync_n",
            clock="sclk",
            idle=1,
            header_bits=8,
        )

    def _header(self, channel: Any) -> Any:
        return Cat(channel, Const(0, 1), _WRITE_INPUT_REGISTER)

    def _channel(self, header: Any) -> Any:
        return header[:3]
