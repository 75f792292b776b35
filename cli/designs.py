"""`undrift designs`."""


def command() -> None:
    """List the presets."""
    from ..designs.files import load_design
    from ..designs.presets import PRESETS
    from ..designs.quantity import format_quantity

    for name in PRESETS:
        design = load_design(name)
        low, high = (format_quantity(end, "V", 3) for end in design.reach)
        print(f"{name:<14} {design.title}")
        print(f"{'':<14} {design.channels} channel(s), gain {design.gain:g}, {low} to {high}")
