"""The rotation angles of a circuit of standard gates, as a function of its parameters' values."""

from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_nmc.lowering.inputs.outlines import Outline, column, instructions_of, outline_of
from qiskit_nmc.lowering.parameters.affine import affine_form
from qiskit_nmc.lowering.parameters.rotations import SINGLE, angles_of
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Indices


def angles_in(circuit: QuantumCircuit, outline: Outline) -> list[Any] | None:
    """In the order in which the lowering meets them. None if a gate is not made of rotations."""
    parameters = column(instructions_of(circuit), "params")
    for position in outline.kinds:
        parameters[position] = []
    names, turns = list(compress(outline.names, parameters)), list(filter(None, parameters))
    if not SINGLE.keys() >= set(names):
        turns = list(map(angles_of, names, turns))
        if any(each is None for each in turns):
            return None
    return list(chain.from_iterable(turns))


class AffineAngles(NamedTuple):
    """Each slope adds its multiple of one parameter to one angle."""

    constants: Matrix
    slopes: Matrix
    angles: Indices
    parameters: Indices

    def at(self, values: Matrix) -> Matrix:
        terms = self.slopes * values[self.parameters]
        return self.constants + np.bincount(self.angles, terms, len(self.constants))


def affine_angles(circuit: QuantumCircuit) -> AffineAngles | None:
    """None unless every angle is a real number plus real multiples of the parameters."""
    numbers = {parameter: number for number, parameter in enumerate(circuit.parameters)}
    constants, terms = [], []
    try:
        if (angles := angles_in(circuit, outline_of(circuit))) is None:
            return None
        for place, angle in enumerate(angles):
            constant, slopes = affine_form(angle)
            constants.append(constant)
            terms += [(slope, place, numbers[parameter]) for parameter, slope in slopes]
    except (ArithmeticError, RuntimeError, TypeError, ValueError):
        return None
    table = np.array(terms).reshape(-1, 3).T
    return AffineAngles(np.array(constants), table[0].copy(), *table[1:].astype(np.int64))
