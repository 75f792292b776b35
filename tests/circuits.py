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


def mains_balance(in_phase="0", quadrature="0", compliance=2.4):
    """The sources are op-amps with a limited swing behind 100 kΩ."""
    error = f"(({in_phase})*v(sense)+({quadrature})*(2*v(lag)-v(sense)))"
    lines = [
        "I1 0 body sin(0 100n 50)\nI3 0 body sin(0 20n 150)\nCb body 0 200p",
        "Va a body sin(0 0.5m 7)\nVb body b sin(0 0.5m 7)",
        "R1 a skin1 100k\nC1 a skin1 10n\nR2 b skin2 200k\nC2 b skin2 5n",
        "Bs twice 0 v=v(in1)+v(in2)\nRs twice sense 1k\nCs sense 0 1.5915n",
        f"Bl copy 0 v=v(sense)\nRl copy lag 1k\nCl lag 0 {1 / (2 * np.pi * 55e3)}",
        "Bd d 0 v=200*(v(in1)-v(in2))\nRd d out 1k\nCd out 0 159.155n",
    ]
    for k, sign in ((1, "-"), (2, "+")):
        swing = f"0.998*v(in{k})-v(sense){'+' if sign == '-' else '-'}{error}"
        lines.append(f"Rs{k} skin{k} in{k} 10k\nRg{k} in{k} amp{k} 100k")
        lines.append(f"B{k} amp{k} 0 v=max(min({swing},{compliance}),-{compliance})")
    return "\n".join(lines)


def step_reset(drift, sign, battery, tau):
    """The first three are the points of piecewise-linear sources."""
    return f"""
        Vdrift drift 0 PWL({drift})
        Vtone electrode drift SIN(0 1m 1100)
        Vsign sign 0 PWL({sign})
        Vbattery battery 0 PWL({battery})
        Bamplifier ideal 0 V=200*(V(sign)*V(electrode)-V(battery))
        R1 ideal out 1k
        C1 out 0 {tau / 1e3}
    """


def fast_recovery(step_at, fast_from):
    """The paper's analog loop, with a step of 0.4 V and a fast pole of 100 Hz."""
    omega, clip = 2 * np.pi * 75, "max(min({}, 1.65), -1.65)".format
    return f"""
        Vin in 0 PWL(0 0 {step_at} 0 {step_at + 1e-8} 0.4)
        Vfast fast 0 PWL(0 0 {fast_from} 0 {fast_from + 1e-8} 1)
        Bpreamp pre 0 V={clip("5*V(in)-V(u)")}
        R1 pre a {np.sqrt(2) / omega / 1e-6}
        L1 a filtered {1 / omega**2 / 1e-6}
        C1 filtered 0 1u
        Bamplifier out 0 V={clip(f"100*({clip('V(filtered)')}-V(u))")}
        Bintegrator 0 u I=V(fast)*V(out)*{2 * np.pi * 100 / 200}
        C2 u 0 1
    """
