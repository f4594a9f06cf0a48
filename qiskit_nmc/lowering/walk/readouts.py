"""A noise model's readout errors, as they act on the bits of a shot."""

from collections.abc import Iterator

from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.noise.matching import Noise
from qiskit_nmc.lowering.noise.missed_noise import listed
from qiskit_nmc.lowering.walk.classical import Memory
from qiskit_nmc.lowering.walk.steps import Bit, Literal, Unrolled


class Readouts:
    """An error on several qubits acts on their clbits once each of the qubits has been measured.

    Like any error on given qubits, it takes the place of the one for all qubits.
    """

    def __init__(self, unrolled: Unrolled, memory: Memory, noise: Noise) -> None:
        self._unrolled, self._memory, self._noise = unrolled, memory, noise
        self._groups: dict[int, list[Qubits]] = {}
        for group in noise.tables.local_readout:
            for qubit in group if len(group) > 1 else ():
                self._groups.setdefault(qubit, []).append(group)
        # For each group, the clbit of each qubit that has been measured since its error last acted.
        self._waiting: dict[tuple[Qubits, Bit], dict[int, int]] = {}
        self._missed: set[Qubits] = set()
        self._measured: set[int] = set()

    def write(self, name: str, qubit: int, clbit: int, outcome: Literal) -> None:
        """Store a measurement's outcome, as it is read."""
        unrolled, local = self._unrolled, self._noise.tables.local_readout
        self._measured.add(qubit)
        to_one, to_zero = self._noise.readout_flips(qubit, name)
        if (to_one or to_zero) and (qubit not in self._groups or (qubit,) in local):
            outcome = unrolled.write_bit((outcome.wire,), (to_one, 1 - to_zero), "roerror")
        self._memory.write(clbit, outcome)
        for (group, _), clbits in self._waiting.items():
            for lost in [q for q, bit in clbits.items() if q == qubit or bit == clbit]:
                self._missed.add(group)
                del clbits[lost]
        for group in self._groups.get(qubit, ()):
            clbits = self._waiting.setdefault((group, unrolled.guard), {})
            clbits[qubit] = clbit
            if len(clbits) == len(group):
                del self._waiting[group, unrolled.guard]
                self._memory.misread([clbits[q] for q in group], local[group].probabilities)

    def notices(self) -> Iterator[str]:
        tables = self._noise.tables
        if missed := self._missed.union(group for group, _ in self._waiting):
            yield (
                f"The readout error on qubits {listed(map(str, sorted(missed)))} misses some "
                "measurements: it acts only when all its qubits are measured, each once and into "
                "a clbit of its own."
            )
        placed = {qubit for group in tables.local_readout for qubit in group}
        is_device = bool(tables.local or tables.relaxations)  # whose unused qubits are no mistake
        is_idle = placed and self._measured and placed.isdisjoint(self._measured)
        if is_idle and not (is_device or tables.all_qubit_readout):
            yield (
                "The noise model's readout errors cannot act: they are for qubits "
                f"{listed(map(str, sorted(placed)))}, which the circuit does not measure."
            )
