"""A gate as two-site updates along a walk on the graph.

A wide or distant gate is a matrix product operator along its walk. The zip-up method applies it
from one end: the operator's bond travels from site to site as part of the physical index.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.tensor.gates import FusedGate
from qiskit_nmc.program import Matrix, PauliMixture, Rotation, Slot
from qiskit_nmc.program.channels import unitary_of
from qiskit_nmc.program.paulis import commutation_signs, pauli_matrices, sandwich

_ROUNDING = 1e-14


class Picture(NamedTuple):
    """What a network holds: amplitudes, or Pauli weights times `damping` for each letter."""

    pure: bool = False
    backward: bool = False
    damping: float = 1.0

    @property
    def scales(self) -> Matrix:
        return np.array([1.0, self.damping, self.damping, self.damping])

    def matrix(self, transfer: Matrix) -> np.ndarray:
        """How a channel acts on the physical indices."""
        if self.pure:
            return unitary_of(transfer)
        matrix = transfer.T if self.backward else transfer
        if self.damping == 1:
            return matrix
        scales = self.scales
        while len(scales) < len(matrix):
            scales = np.outer(scales, self.scales).ravel()
        return matrix * scales[:, None] / scales


def steps_of(gate: FusedGate, walk: list[int], picture: Picture) -> list[np.ndarray]:
    """For each bond of the walk, an array [p', q', p, q]."""
    key = picture, *walk
    if key not in gate.steps:
        gate.steps[key] = _steps(gate, walk, picture)
    return gate.steps[key]


def _steps(gate: FusedGate, walk: list[int], picture: Picture) -> list[np.ndarray]:
    size = 2 if picture.pure else 4
    order = sorted(range(len(gate.sites)), key=lambda place: walk.index(gate.sites[place]))
    if isinstance(gate.operation, np.ndarray):
        width = len(order)
        tensor = picture.matrix(gate.operation).reshape((size,) * 2 * width)
        if len(walk) == 2:
            return [np.ascontiguousarray(tensor.transpose(1, 0, 3, 2))]
        axes = [axis for place in order for axis in (width - 1 - place, 2 * width - 1 - place)]
        cores = _factored(tensor.transpose(axes), size)
    else:
        cores = _string_cores(gate, order, picture)
    _orthonormalise(cores)

    steps, visits = [], iter(cores)
    places = {walk.index(site) for site in gate.sites}
    first = next(visits)[0]  # [p', p, bond]
    identity = np.eye(size)
    for place in range(1, len(walk)):
        bond = first.shape[2]
        core = next(visits) if place in places else _diagonal([identity] * bond)
        step = np.einsum("apk,kbql->ablpq", first, core, optimize=bond > 4)
        bond = core.shape[3]
        steps.append(step.reshape(size, size * bond, -1, size))
        first = np.eye(size * bond).reshape(size, bond, -1).transpose(0, 2, 1)
    return steps


def _factored(tensor: np.ndarray, size: int) -> list[np.ndarray]:
    """Cores [bond, p', p, bond] of an array [p', p, q', q, …]."""
    cores, rest = [], tensor.reshape(1, -1)
    while rest.shape[1] > size * size:
        u, values, v = np.linalg.svd(rest.reshape(len(rest) * size * size, -1), full_matrices=False)
        kept = values > _ROUNDING * values[0]
        cores.append(u[:, kept].reshape(len(rest), size, size, -1))
        rest = values[kept, None] * v[kept]
    return [*cores, rest.reshape(-1, size, size, 1)]


def _orthonormalise(cores: list[np.ndarray]) -> None:
    """Make the operators to the right of each bond orthonormal, as the truncation assumes."""
    for place in range(len(cores) - 1, 0, -1):
        core = cores[place]
        u, values, v = np.linalg.svd(core.reshape(len(core), -1), full_matrices=False)
        kept, unit = values > _ROUNDING * values[0], math.sqrt(core.shape[1])
        cores[place] = unit * v[kept].reshape(-1, *core.shape[1:])
        cores[place - 1] = cores[place - 1] @ (u[:, kept] * values[kept] / unit)


def _string_cores(gate: FusedGate, order: list[int], picture: Picture) -> list[np.ndarray]:
    """The cores of a rotation about a Pauli string, or of a mixture of strings."""
    operation = gate.operation
    if isinstance(operation, Rotation):
        start, end, cores = _rotation(operation, picture.pure)
    else:
        assert isinstance(operation, PauliMixture)
        start, end, cores = _mixture(operation)
    for place, core in enumerate(cores):
        if picture.pure:
            cores[place] = np.einsum("kabl,bc->kacl", core, unitary_of(gate.before[place]))
            continue
        core = np.einsum("kabl,bc->kacl", core, gate.before[place])
        core = core.transpose(0, 2, 1, 3) if picture.backward else core
        cores[place] = core * (picture.scales[:, None] / picture.scales)[:, :, None]
    cores = [cores[place] for place in order]
    cores[0] = np.tensordot(start, cores[0], 1)[None]
    cores[-1] = (cores[-1] @ end)[..., None]
    return cores


def _rotation(rotation: Rotation, pure: bool) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The two boundary vectors and the cores, which may be multiplied in any order."""
    assert not isinstance(rotation.angle, Slot)
    cos, sin = math.cos(rotation.angle / 2), math.sin(rotation.angle / 2)
    paulis = pauli_matrices(1)
    if pure:
        cores = [_diagonal([paulis[0], paulis[letter]]) for letter in rotation.letters]
        return np.array([cos, -1j * sin]), np.ones(2), cores
    # ρ → cos² ρ + sin² PρP + 2 cos sin Im(Pρ). Two bond values hold a complex number's parts.
    cores = []
    for letter in rotation.letters:
        left = sandwich(paulis[letter], paulis[0])
        core = _diagonal([np.eye(4), np.diag(commutation_signs(letter, 1)), left.real, left.real])
        core[2, :, :, 3], core[3, :, :, 2] = left.imag, -left.imag
        cores.append(core)
    return np.array([cos**2, sin**2, 2 * cos * sin, 0]), np.array([1.0, 1, 0, 1]), cores


def _mixture(mixture: PauliMixture) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    strings = [{}, *(dict(zip(*pauli, strict=True)) for pauli in mixture.paulis)]
    cores = [
        _diagonal([np.diag(commutation_signs(string.get(qubit, 0), 1)) for string in strings])
        for qubit in mixture.qubits
    ]
    chances = np.array([1 - sum(mixture.probabilities), *mixture.probabilities])
    return chances, np.ones(len(chances)), cores


def _diagonal(matrices: list[np.ndarray]) -> np.ndarray:
    return np.einsum("kl,kab->kabl", np.eye(len(matrices)), np.array(matrices))
