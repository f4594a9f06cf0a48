"""Random circuits with known answers, on which the error bars are fitted. No published circuit is
among them."""

import zlib

import numpy as np

from benchmarks.calibration.cases import Case, Family, Random
from benchmarks.calibration.families import (
    algorithms,
    assorted,
    echoes,
    graphs,
    hard,
    lattices,
    phenomena,
    polarised,
    protocols,
    staircases,
    transpiled,
)
from benchmarks.calibration.wide import training

WIDE = training.FAMILIES
TRAINING = [
    *lattices.FAMILIES,
    *algorithms.FAMILIES,
    *graphs.FAMILIES,
    *hard.FAMILIES,
    *echoes.FAMILIES,
    *transpiled.FAMILIES,
    *phenomena.FAMILIES,
    *staircases.FAMILIES,
    *polarised.FAMILIES,
    *protocols.FAMILIES,
    *assorted.FAMILIES,
    *WIDE,
]


def draw(family: Family, index: int) -> tuple[Case, Random]:
    """A family's circuit of this number, and a generator for the choices on how to run it."""
    random = np.random.default_rng([zlib.crc32(family.__name__.encode()), index])
    return family(random, index % 5 in (1, 3)), random
