"""Trotter circuits: Ising, Heisenberg and Hubbard models, an OTOC, and an ion trap's couplings."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from benchmarks import workloads
from benchmarks.panel import aer, tools
from benchmarks.panel.task import Task
from benchmarks.panel.tasks import parts
from benchmarks.panel.tasks.parts import Random, between
from qiskit_nmc import models


def _ising(random: Random, lattice: CouplingMap, steps: int) -> QuantumCircuit:
    kick, coupling = random.uniform(0.4, 0.5), random.uniform(0.35, 0.45)
    return models.kicked_ising(lattice, kick, steps, zz_angle=coupling)


def _ising_chain(random: Random, size: int, steps: int) -> QuantumCircuit:
    """With fewer neighbours, only a weaker field leaves some order."""
    kick, coupling = random.uniform(0.3, 0.35), random.uniform(0.45, 0.55)
    return models.kicked_ising(models.chain(size), kick, steps, zz_angle=coupling)


def ising_chain(random: Random) -> Task:
    size, steps = between(random, 80, 120), between(random, 14, 18)
    title = f"an Ising chain of {size}, {steps} steps, every Z"
    circuit = _ising_chain(random, size, steps)
    return Task(title, circuit, parts.every_z(size), parts.CHAINS, aer.whole_mps)


def ising_noisy(random: Random) -> Task:
    size, steps = between(random, 13, 15), between(random, 5, 7)
    title, rivals = f"an Ising chain of {size}, {steps} steps", [aer.mps, aer.statevector]
    circuit, order = _ising_chain(random, size, steps), parts.magnetisation(size)
    return parts.on_device(
        Task(title, circuit, [order], rivals, tools.qsim3), "FakeKolkataV2", True
    )


def ising_grid(random: Random) -> Task:
    rows, columns = [(4, 5), (3, 7)][between(random, 0, 1)]
    size, steps = rows * columns, between(random, 8, 12)
    title = f"a {rows}×{columns} Ising grid, {steps} steps, every Z"
    circuit = _ising(random, models.square(rows, columns), steps)
    return Task(
        title, circuit, parts.every_z(size), [*parts.STATE_VECTORS[1:], aer.mps], tools.qsim3
    )


def ising_wide(random: Random) -> Task:
    side = between(random, 7, 9)
    circuit, centre = _ising(random, models.square(side), 5), side // 2 * (side + 1)
    title, z = f"a {side}×{side} Ising grid, 5 steps, one Z", parts.mean(side**2, "Z", [[centre]])
    truth = partial(tools.monoprop, cutoffs=[2e-5])
    return Task(title, circuit, [z], [*parts.PROPAGATORS, tools.quimb_peps], truth)


def kicked_ising(random: Random) -> Task:
    steps = between(random, 6, 8)
    circuit = models.kicked_ising(models.heavy_hex(), random.uniform(0.5, 0.7), steps)
    title = f"kicked Ising on 127 qubits, {steps} steps, the mean Z"
    rivals, truth = [*parts.PROPAGATORS, tools.quimb_peps], partial(tools.monoprop, cutoffs=[2e-3])
    return Task(title, circuit, [parts.magnetisation(127)], rivals, truth)


def kicked_noisy(random: Random) -> Task:
    steps = between(random, 12, 16)
    work = workloads.kicked_ising(models.heavy_hex(), 62, steps, random.uniform(0.45, 0.55))
    title = f"kicked Ising on 127 qubits, {steps} steps, depolarizing noise, one Z"
    ppvm = partial(tools.ppvm, depolarizing=workloads.DEPOLARIZING)
    truth = partial(ppvm, cutoffs=[5e-5])
    return Task(title, work.circuit, [work.observable], [ppvm], truth, work.noise)


def _neel_signs(rows: int, columns: int) -> list[int]:
    return [(-1) ** sum(divmod(site, columns)) for site in range(rows * columns)]


def _from_signs(signs: Sequence[int]) -> QuantumCircuit:
    circuit = QuantumCircuit(len(signs))
    circuit.x([qubit for qubit, sign in enumerate(signs) if sign < 0])
    return circuit


def _heisenberg(rows: int, columns: int, steps: int, angle: float, **fields: object) -> Task:
    signs = _neel_signs(rows, columns)
    circuit = _from_signs(signs)
    for link in models.links(models.square(rows, columns)) * steps:
        for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
            gate(angle, *link)
    title = f"a {rows}×{columns} Heisenberg model, {steps} steps, the Néel order"
    return Task(title, circuit, [parts.magnetisation(len(signs), signs)], **fields)


def heisenberg_chain(random: Random) -> Task:
    size, steps, angle = between(random, 40, 60), between(random, 10, 12), random.uniform(1.7, 2)
    task = _heisenberg(1, size, steps, angle / steps, tools=[aer.mps], truth=aer.whole_mps)
    bonds = parts.mean(size, "ZZ", models.links(models.chain(size)))
    task = task._replace(title=f"{task.title} and ZZ", observables=[*task.observables, bonds])
    return parts.on_device(task, "FakeTorino")


def heisenberg_grid(random: Random) -> Task:
    steps, angle = between(random, 4, 6), random.uniform(0.35, 0.42)
    rivals = [tools.qsim3, tools.qsim4, tools.monoprop, aer.mps, aer.statevector]
    task = _heisenberg(4, 5, steps, angle / steps, tools=rivals, truth=tools.qsim3)
    return parts.on_device(task, "FakeTorino")


def hubbard_chain(random: Random) -> Task:
    """The two spins of a site are neighbours, and fermionic swaps bring like spins together."""
    sites, steps, repulsion = between(random, 16, 24), between(random, 6, 8), random.uniform(3, 5)
    signs = [sign * spin for sign in _neel_signs(1, sites) for spin in (1, -1)]
    circuit, hop = _from_signs(signs), XXPlusYYGate(0.3)
    for _ in range(steps):
        for site in (*range(0, sites - 1, 2), *range(1, sites - 1, 2)):
            middle = 2 * site + 1, 2 * site + 2
            circuit.swap(*middle)
            circuit.cz(*middle)
            circuit.append(hop, [2 * site, 2 * site + 1])
            circuit.append(hop, [2 * site + 2, 2 * site + 3])
            circuit.cz(*middle)
            circuit.swap(*middle)
        circuit.cp(-0.15 * repulsion, range(0, 2 * sites, 2), range(1, 2 * sites, 2))
    pairs = parts.mean(2 * sites, "ZZ", [(2 * site, 2 * site + 1) for site in range(sites)])
    title = f"a Hubbard chain of {sites} sites, {steps} steps, the order and the double occupancy"
    observables = [parts.magnetisation(2 * sites, signs), pairs]
    return Task(title, circuit, observables, parts.CHAINS, partial(aer.mps, bonds=[48]))


def hubbard_grid(random: Random) -> Task:
    rows, columns = [(3, 3), (2, 5)][between(random, 0, 1)]
    sites, steps, repulsion = rows * columns, between(random, 4, 6), random.uniform(3, 5)
    terms = [
        (end + "Z" * (b - a - 1) + end, range(a + spin, b + spin + 1), -0.5)
        for spin in (0, sites)
        for a, b in map(sorted, models.links(models.square(rows, columns)))
        for end in "XY"
    ]
    terms += [("ZZ", [site, site + sites], repulsion / 4) for site in range(sites)]
    signs = [sign * spin for spin in (1, -1) for sign in _neel_signs(rows, columns)]
    circuit, hamiltonian = _from_signs(signs), SparsePauliOp.from_sparse_list(terms, 2 * sites)
    for _ in range(steps):
        circuit.append(PauliEvolutionGate(hamiltonian, 0.15), circuit.qubits)
    # Decomposed, the evolutions are the product formulas that a device would run.
    title = f"a {rows}×{columns} Hubbard model, {steps} steps, every occupation"
    rivals = parts.STATE_VECTORS[1:]
    return Task(title, circuit.decompose(), parts.every_z(2 * sites), rivals, tools.qsim3)


def otoc(random: Random) -> Task:
    """Forward, a flip in the middle, and back. Each Z shows whether the flip has reached it."""
    size, steps = between(random, 30, 40), between(random, 7, 9)
    forward = QuantumCircuit(size)
    for _ in range(steps):
        forward.compose(models.kicked_ising(models.chain(size), 0.9, 1, zz_angle=0.8), inplace=True)
        forward.rz(random.uniform(0.4, 0.8), range(size))
    circuit = forward.copy()
    circuit.x(size // 2)
    circuit.barrier()
    circuit.compose(forward.inverse(), inplace=True)
    title = f"an OTOC on a chain of {size}, {steps} steps each way, every Z"
    return Task(title, circuit, parts.every_z(size), parts.CHAINS, aer.whole_mps)


def _ions(random: Random, size: int, steps: int, power: float, **fields: object) -> Task:
    circuit, kick = QuantumCircuit(size), random.uniform(0.25, 0.35)
    norm = sum(distance**-power for distance in range(1, size))
    for _ in range(steps):
        for a, b in combinations(range(size), 2):
            circuit.rxx(0.35 / norm / (b - a) ** power, a, b)
        circuit.rz(kick, range(size))
    title = f"{size} ions, all pairs coupled, {steps} steps, every Z"
    return Task(title, circuit, parts.every_z(size), **fields)


def ions(random: Random) -> Task:
    size, steps, rivals = between(random, 18, 20), between(random, 8, 10), parts.STATE_VECTORS
    return _ions(random, size, steps, 1.0, tools=[*rivals[:2], rivals[3], aer.mps], truth=rivals[2])


def ions_wide(random: Random) -> Task:
    size, truth = between(random, 30, 36), partial(aer.mps, bonds=[16])
    return _ions(random, size, 4, random.uniform(0.6, 0.9), tools=[aer.mps], truth=truth)


TASKS = (
    *(ising_chain, ising_noisy, ising_grid, ising_wide, kicked_ising, kicked_noisy),
    *(heisenberg_chain, heisenberg_grid, hubbard_chain, hubbard_grid, otoc, ions, ions_wide),
)
