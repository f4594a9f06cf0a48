"""B9, B10 and B11, and how the tensor network's time and memory grow."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from benchmarks import peers
from benchmarks.growth import with_memory
from benchmarks.harness import (
    Answer,
    Job,
    Row,
    agree,
    alternate,
    cold,
    number,
    require,
    seconds_of,
    speed_up,
    spread,
    summary,
    times,
    warm,
)
from benchmarks.parallel import two_threads
from benchmarks.workloads import Workload, circuit_request, estimator_job
from qiskit_nmc import LindbladEvolution, Lindbladian, models

_PEERS = "tensor_peers.py"
_PRECISION = 0.01
_BOND = 32
_SIZE = 50
_FIELDS, _RATE, _TIME = [(0.9, "X"), (0.3, "Z")], 0.05, 5.0
_TRAJECTORIES, _RING = 2, 10
_TRIAL_SIZE, _TRIAL_TRAJECTORIES = 8, 24
_HEISENBERG = ("XX", "YY", "ZZ")

_default_job = partial(estimator_job, max_seconds=60)


def _every_z(lattice: CouplingMap, steps: int) -> Workload:
    """The kicked Ising circuit, without the last `rzz` gates, which no Z can feel."""
    size = lattice.size()
    circuit = models.kicked_ising(lattice, math.pi / 4, steps - 1)
    circuit.rx(math.pi / 4, range(size))
    return Workload(
        circuit, [SparseObservable.from_sparse_list([("Z", [q], 1)], size) for q in range(size)]
    )


def _eagle() -> Workload:
    return _every_z(models.heavy_hex(), 20)


B9 = partial(estimator_job, _eagle, max_bond=_BOND)


def forward_state() -> Iterator[Row]:
    work = _eagle()
    gates = circuit_request(work._replace(observable=work.observable[0]))["gates"]
    quimb = peers.cold("quimb", file=_PEERS, qubits=len(work.observable), gates=gates, bond=_BOND)
    ours, theirs = alternate([cold(B9), quimb], (2, 1))
    method = (
        f"cold, but for quimb's compilation; bond {_BOND}, single precision, Z on every qubit; "
        f"ours includes its error bar; {agree(ours, theirs[0].values, 0.02)}"
    )
    yield speed_up("B9 a state on 127 qubits, 20 steps", ours, "quimb", theirs, method)
    yield two_threads("B9", B9, 3)


def _ansatz() -> Workload:
    circuit = efficient_su2(_SIZE, reps=6, entanglement="pairwise")
    angles = np.random.default_rng(1).uniform(-math.pi, math.pi, circuit.num_parameters)
    terms = [(pair, [q, q + 1], 1) for q in range(_SIZE - 1) for pair in _HEISENBERG]
    return Workload(circuit.assign_parameters(angles), SparsePauliOp.from_sparse_list(terms, _SIZE))


def _aer_job() -> Job:
    work = _ansatz()

    def job() -> Answer:
        circuit = work.circuit.copy()
        for index, (letters, qubits, weight) in enumerate(work.observable.to_sparse_list()):
            term = SparsePauliOp(letters[::-1], weight)
            circuit.save_expectation_value(term, qubits, label=str(index))
        simulator = AerSimulator(method="matrix_product_state", max_parallel_threads=1)
        return Answer(sum(simulator.run(circuit, shots=1).result().data().values()))

    return job


def ansatz_energy() -> Iterator[Row]:
    ours, theirs = alternate([cold(_default_job, _ansatz), cold(_aer_job)], (5, 3))
    method = (
        f"cold, at precision {_PRECISION}, answered by `{ours[0].metadata['method']}`; "
        f"{agree(ours, theirs[0].values, _PRECISION)}"
    )
    name = f"B10 an ansatz's energy on {_SIZE} qubits, by `auto`"
    yield speed_up(name, ours, "Aer's matrix product state", theirs, method)


def _damped_chain() -> Workload:
    terms = [("ZZ", [q, q + 1], 1.0) for q in range(_SIZE - 1)]
    terms += [(letter, [q], field) for field, letter in _FIELDS for q in range(_SIZE)]
    jumps = [([[0, 1], [0, 0]], [q], _RATE) for q in range(_SIZE)]
    model = Lindbladian(SparsePauliOp.from_sparse_list(terms, _SIZE), jumps)
    circuit = QuantumCircuit(_SIZE)
    circuit.append(LindbladEvolution(model, Parameter("t")), range(_SIZE))
    z = SparsePauliOp.from_sparse_list([("Z", [_SIZE // 2], 1)], _SIZE)
    return Workload(circuit, z, None, np.linspace(0, _TIME, 11)[:, None])


def damped_chain() -> Iterator[Row]:
    """The peer samples, so its time to the precision follows from the time of a trajectory and from
    their variance. That and the reference are from QuTiP on a ring, which has no ends to feel."""
    peer = partial(peers.cold, file=_PEERS, fields=_FIELDS, rate=_RATE, time=_TIME)
    trial = _TRIAL_SIZE, _TRIAL_TRAJECTORIES
    yaqs = peer("yaqs", qubits=_SIZE, trajectories=_TRAJECTORIES, trial=trial)
    ours, (theirs,) = alternate([cold(_default_job, _damped_chain), yaqs], (2, 1))
    require(all(run.metadata["converged"] for run in ours), "the precision was not reached")
    ring = peer("qutip_jumps", qubits=_RING, is_ring=True)().values
    chain = peer("qutip_jumps", qubits=_TRIAL_SIZE, is_ring=False)().values
    middle = chain.reshape(_TRIAL_SIZE, -1)[_TRIAL_SIZE // 2]
    error = middle.std() * math.sqrt(1 / _TRIAL_TRAJECTORIES + 1 / len(middle))
    peer_check = agree(
        [replace(theirs, values=theirs.values.mean(keepdims=True))], middle.mean(), 3 * error
    )
    needed = ring.var() / _PRECISION**2
    seconds = theirs.seconds * needed / _TRAJECTORIES
    last = [replace(run, values=run.values[-1:]) for run in ours]
    yield Row(
        f"B11 a damped Ising chain of {_SIZE}, up to t = {_TIME:g}, by `auto`",
        summary(ours),
        f"mqt.yaqs: {number(seconds)} s, extrapolated",
        f"{number(seconds / np.median(seconds_of(ours)))}×",
        f"cold, but for yaqs's compilation; at precision {_PRECISION}, answered by "
        f"`{ours[0].metadata['method']}`; yaqs took {number(theirs.seconds)} s for {_TRAJECTORIES} "
        f"of the {number(needed)} trajectories that it needs. QuTiP has {ring.mean():.3f} on a "
        f"ring of {_RING}: ours is {agree(last, ring.mean(), 4 * _PRECISION)}. On a chain of "
        f"{_TRIAL_SIZE}, yaqs is {peer_check}",
    )


def growth() -> Iterator[Row]:
    def side(size: int, steps: int) -> Job:
        return estimator_job(partial(_every_z, models.chain(size), steps), max_bond=16)

    base, wide, deep = alternate(
        [warm(side(*each)) for each in ((40, 60), (400, 60), (40, 600))], 3
    )
    for name, runs in (("qubits", wide), ("depth", deep)):
        require(all(run.metadata["bond"] == 16 for run in base + runs), "the bond was not reached")
        yield Row(
            f"`tensor` time for 10× the {name}",
            times(runs),
            f"40 qubits, 60 steps: {times(base)}",
            spread(seconds_of(runs) / seconds_of(base), "×", "pairs"),
            "warm; a kicked Ising chain at bond 16, Z on every qubit",
        )
    yield _memory()


def _memory() -> Row:
    bond = 64
    run = cold(with_memory, partial(estimator_job, _eagle, max_bond=bond))()
    require(run.metadata["bond"] == bond, "the bond was not reached")
    degrees = Counter(qubit for link in models.links(models.heavy_hex()) for qubit in link)
    tensors = sum(2 * bond**degree for degree in degrees.values()) * np.complex64().itemsize
    grown = run.metadata["peak"] - run.metadata["before"]
    return Row(
        "`tensor` memory",
        f"{number(grown / 1e6)} MB",
        f"its tensors: {number(tensors / 1e6)} MB",
        f"{number(grown / tensors)}×",
        f"cold; B9 at bond {bond}; the growth of the process, at its peak",
    )
