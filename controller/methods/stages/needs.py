"""What several methods ask of a person, on any site."""

from controller.methods.equipment.bench import Eut
from controller.methods.equipment.steps import Need

PLACE_SENDER = Need("place-sender", "place the sending antenna")


def life_needs(eut: Eut, named: bool = False, markers_count: bool = True) -> tuple[Need, ...]:
    """`named`: the plan's marker is in the range, so that the run fails without it."""
    if eut.proof_of_life == "signal" or (named and eut.proof_of_life == "marker"):
        return ()
    by_marker = eut.proof_of_life == "marker" and markers_count
    only_if = "no marker is found" if by_marker else None
    return (Need("proof-of-life", "confirm that the EUT is working", only_if),)
