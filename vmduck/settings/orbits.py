"""The potentials that an orbit can be fitted in."""

from typing import Literal, get_args

Potential = Literal[
    "PriceWhelan17",
    "MWPotential2014",
    "Logarithmic",
    "McMillan17",
    "Irrgang13I",
    "Irrgang13III",
    "Cautun20",
]
POTENTIALS = get_args(Potential)
