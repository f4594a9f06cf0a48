"""B17: Rydberg arrays with all their interactions, beside SciPy and QuTiP's trajectories."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from benchmarks import peers
from benchmarks.harness import Row, Side, agree, alternate, cold, require, speed_up
from benchmarks.workloads import Workload, estimator_job
from qiskit_nmc import LindbladEvolution, Lindbladian

# In units of the Rabi frequency and of the lattice spacing.
_DETUNING, _BLOCKADE_RADIUS, _TIME, _DECAY = 1.0, 1.2, 6.0, 0.05
_PRECISION = 0.005


def _hamiltonian(rows: int, columns: int) -> SparsePauliOp:
    """Σ X/2 - Δ Σ n + Σ (R/r)⁶ n n, where n projects on |1⟩."""
    sites = [complex(*divmod(q, columns)) for q in range(rows * columns)]
    terms = [(a, [q], w) for q in range(len(sites)) for a, w in (("X", 0.5), ("1", -_DETUNING))]
    for (p, here), (q, there) in combinations(enumerate(sites), 2):
        terms.append(("11", [p, q], (_BLOCKADE_RADIUS / abs(here - there)) ** 6))
    observable = SparseObservable.from_sparse_list(terms, len(sites))
    return SparsePauliOp.from_sparse_observable(observable).simplify()


def array(rows: int, columns: int, decay: float) -> Workload:
    """A quench from the ground state, and the excitation of a corner atom."""
    size = rows * columns
    jumps = [([[0, 1], [0, 0]], [q], decay) for q in range(size) if decay]
    circuit = QuantumCircuit(size)
    model = Lindbladian(_hamiltonian(rows, columns), jumps)
    circuit.append(LindbladEvolution(model, _TIME), circuit.qubits)
    excitation = SparsePauliOp.from_sparse_list([("", [], 0.5), ("Z", [0], -0.5)], size)
    return Workload(circuit, excitation)


def _peer(program: str, rows: int, columns: int, **keywords: float) -> Side:
    terms = [(*string, w.real) for *string, w in _hamiltonian(rows, columns).to_sparse_list()]
    request = {"qubits": rows * columns, "hamiltonian": terms, "time": _TIME, **keywords}
    return peers.cold(program, file="rydberg_peers.py", **request)


def closed() -> Iterator[Row]:
    side = cold(estimator_job, partial(array, 4, 5, 0))
    ours, theirs = alternate([side, _peer("scipy_krylov", 4, 5)], (3, 1))
    method = f"cold; {agree(ours, theirs[0].values, 1e-4)}"
    yield speed_up("B17 closed Rydberg array, 4×5", ours, "SciPy's expm_multiply", theirs, method)


def decaying() -> Iterator[Row]:
    side = cold(estimator_job, partial(array, 3, 4, _DECAY), default_precision=_PRECISION)
    peer = _peer("qutip_trajectories", 3, 4, decay=_DECAY, precision=_PRECISION)
    ours, theirs = alternate([side, peer], (3, 1))
    require(all(run.stds[0] <= _PRECISION for run in ours), "our error is above the precision")
    # Four standard errors of the difference.
    method = f"cold, both to ±{_PRECISION}; {agree(ours, theirs[0].values, 5.7 * _PRECISION)}"
    yield speed_up("B17 Rydberg array with decay, 3×4", ours, "QuTiP's mcsolve", theirs, method)
