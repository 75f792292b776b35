"""Stages that several designs use, with values worked out from what they must do."""

import math
from typing import Any

from .stages import (
    GAIN_RESISTANCE,
    GROUND,
    Branch,
    Chip,
    InAmp,
    OpAmp,
    SallenKey,
    capacitor,
    resistor,
    resistors,
)

BASE_OHMS = 10e3
LOGIC_V = 3.3
DAC_SPAN_V = 2.5
_REFERENCES = {2.5: "ADR4525", 3.3: "ADR4533", 4.096: "ADR4540", 5.0: "ADR4550"}


def op_amp(volts: float) -> dict[str, str]:
    """A rail-to-rail op-amp for a supply of ± `volts`."""
    return {"part": "OPA320" if volts <= 2.75 else "OPA192", "supply": f"±{volts:g} V"}


def in_amp(title: str, gain: float, part: str = "INA821", **rest: Any) -> InAmp:
    gain_resistor = resistor(GAIN_RESISTANCE[part] / (gain - 1)) if gain > 1 else None
    return InAmp(title=f"{title}, gain {gain:.4g}", part=part, gain_resistor=gain_resistor, **rest)


def follower(title: str, source: str, output: str, **rest: Any) -> OpAmp:
    return OpAmp(title=title, output=output, plus=[(source, None)], **rest)


def non_inverting(title: str, plus: list[Branch], gain: float, output: str, **rest: Any) -> OpAmp:
    if gain == 1:
        return OpAmp(title=title, output=output, plus=plus, **rest)
    low = BASE_OHMS if gain < 5 else BASE_OHMS / 10
    to_ground, *feedback = resistors(1, gain - 1, low=low, high=5 * low)
    minus: list[Branch] = [(GROUND, to_ground)]
    return OpAmp(title=title, output=output, plus=plus, minus=minus, feedback=feedback, **rest)


def inverting(title: str, gains: dict[str, float], output: str, **rest: Any) -> OpAmp:
    ratios = (1 / gain for gain in gains.values())
    feedback, *inputs = resistors(1, *ratios, low=BASE_OHMS, high=5 * BASE_OHMS)
    minus: list[Branch] = list(zip(gains, inputs, strict=True))
    plus: list[Branch] = [(GROUND, None)]
    return OpAmp(title=title, output=output, plus=plus, minus=minus, feedback=[feedback], **rest)


def butterworth(source: str, output: str, cutoff_hz: float, **rest: Any) -> SallenKey:
    farads = 100e-9
    ohms = 1 / (2 * math.pi * cutoff_hz * math.sqrt(2) * farads)
    return SallenKey(
        title=f"Butterworth low-pass, {cutoff_hz:g} Hz",
        input=source,
        output=output,
        resistors=(resistor(ohms, 0.005), resistor(ohms, 0.005)),
        to_output=capacitor(2 * farads),
        to_ground=capacitor(farads),
        **rest,
    )


def limiter(source: str, output: str, rail: float, pole_hz: float, **rest: Any) -> OpAmp:
    """A pole, then a follower whose supply is the rail. The resistor protects its input."""
    farads = 10.0 ** math.floor(math.log10(1 / (2 * math.pi * pole_hz * 3e3)))
    plus: list[Branch] = [
        (source, resistor(1 / (2 * math.pi * pole_hz * farads), 0.01)),
        (GROUND, capacitor(farads)),
    ]
    title = f"Low-pass, {pole_hz / 1e3:g} kHz, and limiter"
    return OpAmp(title=title, output=output, plus=plus, **op_amp(rail), **rest)


def reference(volts: float, supply: str) -> Chip:
    return Chip(
        title=f"Reference, {volts:g} V",
        part=_REFERENCES[volts],
        supply=supply,
        left=[],
        right=[("VOUT", "VREF")],
        note="1 µF at VIN and at VOUT",
        behaviour=(f"Vreference VREF 0 {volts}",),
    )


def sar_driver(
    source: str, output: str, span: float, volts: float, pole_hz: float = 0.0, **rest: Any
) -> OpAmp:
    """Takes ± `span` / 2 to between 0 and the reference, `volts`."""
    gain = volts / span
    title, plus, low, high = "ADC driver", [], BASE_OHMS, 3 * BASE_OHMS
    if pole_hz:
        farads = 10e-9
        ohms = (gain + 0.5) / (2 * math.pi * pole_hz * farads)
        low, high = 0.985 * ohms, 1.015 * ohms
        title, plus = f"ADC driver and {pole_hz / 1e3:g} kHz pole", [(GROUND, capacitor(farads))]
    signal, offset = resistors(1 / gain, 2, low=low, high=high)
    branches: list[Branch] = [(source, signal), ("VREF", offset), *plus]
    supply = "+5 V" if volts > LOGIC_V else "+3.3 V"
    return non_inverting(title, branches, gain + 0.5, output, part="OPA320", supply=supply, **rest)


def ad7980(source: str, sdo: str = "adc_sdo", title: str = "ADC") -> Chip:
    return Chip(
        title=title,
        part="AD7980",
        supply="VDD 2.5 V, VIO 3.3 V",
        left=[("IN+", source), ("IN−", GROUND), ("REF", "VREF"), ("SDI", "3V3")],
        right=[("CNV", "adc_cnv"), ("SCK", "adc_sck"), ("SDO", sdo)],
        note="10 kΩ from SDO to 3V3; 10 µF at REF\n20 Ω in series and 2.7 nF at IN+",
    )


def ads131m08() -> Chip:
    right = {
        "CS": "cs_n",
        "SCLK": "sclk",
        "DIN": "din",
        "DOUT": "dout",
        "DRDY": "drdy_n",
        "SYNC/RESET": "reset_n",
    }
    return Chip(
        title="ADC, for all channels",
        part="ADS131M08",
        supply="AVDD and DVDD 3.3 V",
        left=[("AIN0P", "AIN0"), ("AIN0N", GROUND), ("CLKIN", "8.192 MHz")],
        right=[(pin, f"adc_{net}") for pin, net in right.items()],
        note="Channel n goes to AINnP; 220 nF at CAP; 100 nF at REFIN\nClock: a 3.3 V oscillator",
    )


def ad5676r(channels: int) -> Chip:
    inputs = {"SYNC": "sync_n", "SCLK": "sclk", "SDI": "sdi", "LDAC": "ldac_n"}
    return Chip(
        title="DAC" if channels == 1 else "DAC, for all channels",
        part="AD5676R",
        supply="VDD 5 V, VLOGIC 3.3 V",
        left=[(pin, f"dac_{net}") for pin, net in inputs.items()],
        right=[
            *((f"VOUT{channel}", f"DAC{channel}") for channel in range(min(channels, 2))),
            ("VREFOUT", "DACREF"),
            ("SDO", "dac_sdo"),
        ],
        note="TSSOP: GAIN to GND; RSTSEL and RESET to 3V3",
        behaviour=(f"Vdacref DACREF 0 {DAC_SPAN_V}",),
    )


def mid_scale() -> OpAmp:
    plus: list[Branch] = [
        ("DACREF", resistor(BASE_OHMS)),
        (GROUND, resistor(BASE_OHMS)),
    ]
    return OpAmp(title="The DAC's mid-scale", part="OPA320", supply="+5 V", output="MID", plus=plus)


def switch(title: str, part: str, control: str, poles: dict[str, tuple[str, str]]) -> Chip:
    """Each output takes the first of its nets while `control` is low, else the second."""
    return Chip(
        title=title,
        part=part,
        supply="±5 V",
        left=[
            *(
                (f"S{number}, if {level}", net)
                for number, nets in enumerate(poles.values(), 1)
                for level, net in zip(("low", "high"), nets, strict=True)
            ),
            ("IN", control),
        ],
        right=[(f"D{number}", net) for number, net in enumerate(poles, 1)],
        note="Join all IN pins, and tie any enable active",
        behaviour=tuple(
            f"B{net} {net} 0 V = V({control}) > 1.5 ? V({high}) : V({low})"
            for net, (low, high) in poles.items()
        ),
    )
