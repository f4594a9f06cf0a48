"""Random circuits with known answers. No published circuit is among them.

The error bars are fitted on `TRAINING`. Their coverage is measured on `HELD_OUT`, whose results may
be looked at only once a fit is final. If they prompt a new fit, new families must replace them.
"""

import zlib

import numpy as np

from benchmarks.calibration.cases import Case, Family, Random
from benchmarks.calibration.families import (
    algorithms,
    couplings,
    echoes,
    graphs,
    hard,
    held_out,
    lattices,
    mixed,
    phenomena,
    polarised,
    protocols,
    staircases,
    transpiled,
)

TRAINING = [
    *lattices.FAMILIES,
    *algorithms.FAMILIES,
    *graphs.FAMILIES,
    *hard.FAMILIES,
    *echoes.FAMILIES,
    *mixed.FAMILIES,
    *transpiled.FAMILIES,
    *phenomena.FAMILIES,
    *couplings.FAMILIES,
    *staircases.FAMILIES,
    *polarised.FAMILIES,
    *protocols.FAMILIES,
]
HELD_OUT = held_out.FAMILIES
STRESSED = [
    *graphs.FAMILIES[:5],
    *hard.FAMILIES,
    *echoes.FAMILIES,
    *transpiled.FAMILIES,
    *phenomena.FAMILIES,
    *staircases.FAMILIES,
    *polarised.FAMILIES,
    protocols.phase_sensor,
    protocols.resynthesised_sensor,
]
"""The hardest and the cheapest training families, of which the fit takes more circuits."""


def draw(family: Family, index: int) -> tuple[Case, Random]:
    """A family's circuit of this number, and a generator for the choices on how to run it."""
    random = np.random.default_rng([zlib.crc32(family.__name__.encode()), index])
    return family(random, index % 5 in (1, 3)), random
