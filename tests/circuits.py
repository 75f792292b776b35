"""Front ends as ngspice netlists, for the tests and the benchmark. Each has the node `out`."""

import numpy as np

_ADDER = """
Vin in 0 SIN(1.55 0.025 20)
R1 in sum 10k
R2 sum out 100k
R3 sum 0 3571.4286
Eadder out 0 vx sum 1e8
"""


def pwm_tracker(pwm):
    # Sallen-Key with equal resistors: C1 = 2 C2 is Butterworth.
    ohms = 1 / (2 * np.pi * 60 * np.sqrt(200e-9 * 100e-9))
    filter_ = f"Ra pwm a {ohms}\nRb a b {ohms}\nCa a vx 200n\nCb b 0 100n\nEfilter vx 0 b vx 1e8"
    return f"{_ADDER}Vpwm pwm 0 {pwm}\n{filter_}"


def sar_tracker(bits):
    lines = ["Rend n0 0 20k", "Cload n7 0 20p", "Ebuffer vx 0 n7 vx 1e8"]
    for bit, source in enumerate(bits):
        lines += [f"V{bit} d{bit} 0 {source}", f"Rd{bit} d{bit} n{bit} 20k"]
    lines += [f"Rn{bit} n{bit} n{bit + 1} 10k" for bit in range(7)]
    return _ADDER + "\n".join(lines)
