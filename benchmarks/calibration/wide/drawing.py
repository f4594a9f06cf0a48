"""From a function that builds an experiment to a family of cases, written or transpiled."""

import inspect
import math
import os
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import transpile
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel

from benchmarks.calibration.cases import Case, Random
from benchmarks.calibration.wide.experiment import Experiment, Question

_FOLDER = Path(__file__).parents[2] / "build" / "wide"

_IDENTITY = "", ()

_MOST_OBSERVABLES = 3
_TELLING = 0.03, 0.999
"""The sizes of the values that are asked for, as shares of the range. A method that has lost
everything says 0, and one that has done nothing says ±1."""

_MOST_TRANSPILED, _MOST_ROUTED = 2500, 900
"""Gates on two qubits. Larger circuits take the transpiler too long."""

_ROUNDING, _RESYNTHESIS = 1e-6, 3e-4
"""How far off an answer may be. From level 2 on, Qiskit rounds angles that are nearly special."""


class Spellings(NamedTuple):
    """What a transpiler may be asked for."""

    bases: list[list[str]]
    devices: list[Callable[[int], CouplingMap]]  # each with at least so many qubits
    twirled_share: float = 0.0


class WideFamily:
    """A `Family` on 30 to 150 qubits. Its cases are kept in benchmarks/build."""

    def __init__(self, build: Callable[[Experiment], Question], spellings: Spellings) -> None:
        self.__name__, self._build, self._spellings = build.__name__, build, spellings

    def __call__(self, random: Random, noisy: bool) -> Case:
        seed, source = random.integers(2**32), zlib.crc32(inspect.getsource(self._build).encode())
        path = _FOLDER / f"{self.__name__} {source:x} {seed:x} {noisy}.pickle"
        if not path.exists():
            _FOLDER.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(f".{os.getpid()}")
            unfinished.write_bytes(pickle.dumps(self.case(np.random.default_rng(seed), noisy)))
            unfinished.replace(path)
        return pickle.loads(path.read_bytes())

    def case(self, random: Random, noisy: bool, small: bool = False) -> Case:
        """One pub of up to three observables. A circuit with no telling value is drawn again."""
        for _ in range(20):
            experiment = Experiment(random, noisy, small)
            if telling := experiment.some(self._telling(experiment), _MOST_OBSERVABLES):
                observables, answers = map(list, zip(*telling, strict=True))
                noise = _noise_model(experiment)
                case = Case(experiment.circuit, observables, noise, answers, _ROUNDING, True)
                return _spelled(case, experiment, self._spellings)
        raise ArithmeticError(f"{self.__name__} has only values near 0 or ±1")

    def _telling(self, experiment: Experiment) -> list[tuple[SparsePauliOp, float]]:
        solver, observables = self._build(experiment)
        sums = [
            {
                (letters, tuple(qubits)): w.real
                for letters, qubits, w in o.simplify().to_sparse_list()
            }
            for o in observables
        ]
        strings = sorted({string for terms in sums for string in terms} - {_IDENTITY})
        values = dict(zip(strings, solver(experiment, strings), strict=True))
        values[_IDENTITY], found = 1.0, {}
        for observable, terms in zip(observables, sums, strict=True):
            answer = float(sum(weight * values[string] for string, weight in terms.items()))
            if _TELLING[0] < abs(answer) / sum(map(abs, terms.values())) < _TELLING[1]:
                found[round(abs(answer), 9)] = observable, answer  # a symmetry's copies count once
        return list(found.values())


def _noise_model(experiment: Experiment) -> NoiseModel | None:
    model = NoiseModel([*get_standard_gate_name_mapping(), "PauliEvolution"])
    for name, error in experiment.errors.items():
        model.add_all_qubit_quantum_error(error, name)
    return model if experiment.errors else None


def _spelled(case: Case, e: Experiment, spellings: Spellings) -> Case:
    """Over half are transpiled, of those whose noise would stay the same."""
    gates = sum(max(2 * len(each.qubits) - 3, 0) for each in case.circuit.data)
    if e.evolution or e.errors.keys() - {"delay"} or gates > _MOST_TRANSPILED or e.real(0, 1) < 0.4:
        return case
    basis, level, seed = e.one_of(*spellings.bases), e.one_of(0, 1, 1, 2, 3), e.whole(0, 2**30)
    routing, name = {}, f"{basis[0]} at level {level}"
    if gates <= _MOST_ROUTED and e.real(0, 1) < 0.4:
        device = (CouplingMap.from_line if e.small else e.one_of(*spellings.devices))(e.size)
        device.make_symmetric()
        routing = {"coupling_map": device, "layout_method": "sabre"}
        name += ", routed"
    circuit = transpile(
        case.circuit, basis_gates=basis, optimization_level=level, seed_transpiler=seed, **routing
    )
    observables = [each.apply_layout(circuit.layout) for each in case.observables]
    if e.real(0, 1) < spellings.twirled_share and basis[0] in ("cx", "cz", "ecr", "iswap"):
        circuit, name = pauli_twirl_2q_gates(circuit, seed=seed), f"{name}, twirled"
    doubt = _RESYNTHESIS if level > 1 else case.doubt
    return case._replace(circuit=circuit, observables=observables, doubt=doubt, spelling=name)


def square_device(size: int) -> CouplingMap:
    rows = math.isqrt(size)
    return CouplingMap.from_grid(rows, -(-size // rows))
