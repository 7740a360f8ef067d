"""The warning that comes before a fit that will take many minutes or gigabytes."""

from pymisaem.engines.exact import Cost
from pymisaem.errors import Note

_LONG_SECONDS, _MANY_GIGABYTES = 300.0, 3.0


def costly(cost: Cost) -> list[Note]:
    """Say what a fit will cost, and name the options that save the most."""
    if cost.seconds < _LONG_SECONDS and cost.gigabytes < _MANY_GIGABYTES:
        return []
    options = {
        f"fewer than {cost.components} components": cost.components**1.5,
        "max_combinations=16, which samples the missing levels": cost.combinations / 16,
        "nodes=16, or fewer curved terms in incomplete numbers": cost.nodes,
        "var_cal=False, which skips the standard errors": cost.errors,
    }
    useful = sorted((name for name in options if options[name] > 1.5), key=lambda k: -options[k])
    remedies = "; ".join([*useful, "fewer incomplete columns, or a sample of the rows"])
    minutes, gigabytes = (float(f"{each:.1g}") for each in (cost.seconds / 60, cost.gigabytes))
    message = (
        f"This fit will take roughly {minutes:,g} minutes on one core, and {gigabytes:,g} GB of "
        f"memory. To make it cheaper, interrupt it and use: {remedies}."
    )
    return [Note("costly", message)]
