"""Gathers the gates of a circuit without boxes into layers.

A layer takes each gate on several qubits as early as it can, and never from across a barrier. Its
noise also acts on qubits that it leaves idle, so it matters on which side of it their gates fall.
"""

from collections import defaultdict, deque
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGCircuitError, DAGOpNode
from qiskit.transpiler.passes import RemoveFinalMeasurements

from qiskit_nmc.lowering.inputs.kinds import MEASUREMENTS, kind_of
from qiskit_nmc.lowering.inputs.outlines import outline_of
from qiskit_nmc.lowering.noise.layers import Numbered


class Turn(NamedTuple):
    """Some instructions that are in no layer, and then a layer's."""

    others: Numbered
    members: Numbered


def as_written(block: QuantumCircuit) -> list[Turn]:
    """The instructions that are in no layer stay where they were written, as far as they can."""
    levels: dict[Any, int] = defaultdict(int)  # by wire, the first layer that it can still join
    begun, placed = 0, []
    for each in block.data:
        wires: tuple[Any, ...] = each.qubits
        is_member = is_fence = len(wires) > 1
        if not each.is_standard_gate():
            kind, is_member = kind_of(each.operation), False
            wires += each.clbits
            is_fence = is_fence or kind in ("barrier", "box")
            if each.is_control_flow() or kind == "store":
                wires += ("variables",)
        level = _advance(levels, wires, is_fence)
        begun = max(begun, level + 1) if is_member else begun
        placed.append((each, wires, is_member, level if is_member else max(level, begun)))

    turns: dict[int, Turn] = defaultdict(lambda: Turn([], []))
    latest: dict[Any, int] = {}  # by wire, the turn of its next instruction
    for position in reversed(range(len(placed))):
        each, wires, is_member, turn = placed[position]
        turn = min([turn, *(latest[wire] for wire in wires if wire in latest)])
        latest.update(dict.fromkeys(wires, turn))
        turns[turn][is_member].append((position, each))
    return [Turn(turns[turn].others[::-1], turns[turn].members[::-1]) for turn in sorted(turns)]


def as_runtime(circuit: QuantumCircuit) -> list[Turn] | None:
    """The order of Runtime's estimator, in which measurements form layers too. None for a circuit
    that it could not box.

    Samplomatic contracts each layer to one node of the circuit's DAG, and then widens the layers
    in Qiskit's topological order. The same steps are taken here, since that order breaks its ties
    by details such as the order of a node's qubits.
    """
    outline = outline_of(circuit)
    if outline.widest_gate > 2 or not outline.is_flat:
        return None
    # This is `remove_final_measurements`, which also sorts the circuit, in a tenth of the time.
    dag = RemoveFinalMeasurements().run(circuit_to_dag(circuit, copy_operations=False))
    dag = circuit_to_dag(dag_to_circuit(dag, copy_operations=False), copy_operations=False)
    measures = {outline.names[at] for at, kind in outline.kinds.items() if kind in MEASUREMENTS}
    layers = _contract(dag, _gate_layers(dag), "gates")
    try:
        layers |= _contract(dag, _measurement_layers(dag, measures), "measurements")
    except DAGCircuitError:
        return None

    # Any order keeps that of the instructions on one qubit, so a node is the next on its first.
    waiting: dict[Any, deque[tuple[int, CircuitInstruction]]] = defaultdict(deque)
    for item in enumerate(circuit.data):
        waiting[item[1].qubits[:1]].append(item)
    turns = [Turn([], [])]
    for node in dag.topological_op_nodes():
        if (layer := layers.get(node.name)) is None:
            turns[-1].others.append(waiting[node.qargs[:1]].popleft())
        else:
            turns[-1].members.extend(sorted(waiting[first].popleft() for first in layer))
            turns.append(Turn([], []))

    written = {each.clbits: at for turn in turns for part in turn for at, each in part}
    for position, each in sorted(item for items in waiting.values() for item in items):
        if each.clbits and written.get(each.clbits, -1) > position:
            return None  # a final measurement cannot wait, as its bit is overwritten
        turns[-1][bool(each.clbits)].append((position, each))
    return turns


def _gate_layers(dag: DAGCircuit) -> list[list[DAGOpNode]]:
    levels: dict[Any, int] = defaultdict(int)
    layers: dict[int, list[DAGOpNode]] = defaultdict(list)
    for nodes in dag.multigraph_layers():
        for node in nodes:
            if not isinstance(node, DAGOpNode):
                continue
            if not node.is_standard_gate():
                _advance(levels, node.qargs + node.cargs, kind_of(node.op) == "barrier")
            elif node.num_qubits == 2:
                layers[_advance(levels, node.qargs, True)].append(node)
    return list(layers.values())


def _measurement_layers(dag: DAGCircuit, names: set[str]) -> list[list[DAGOpNode]]:
    """Only a measurement starts a new one, for its qubit and for those that then meet it."""
    levels: dict[Any, int] = defaultdict(int)
    layers: dict[int, list[DAGOpNode]] = defaultdict(list)
    for node in dag.topological_op_nodes() if names else ():
        level = _advance(levels, node.qargs, node.name in names)
        if node.name in names:
            layers[level].append(node)
    return list(layers.values())


def _advance(levels: dict[Any, int], wires: tuple[Any, ...], is_fence: bool) -> int:
    """The level of an instruction on these wires. After a fence they go on at the next one."""
    level = max(map(levels.__getitem__, wires), default=0)
    levels.update(dict.fromkeys(wires, level + is_fence))
    return level


def _contract(dag: DAGCircuit, layers: list[list[DAGOpNode]], kind: str) -> dict[str, list[Any]]:
    """Makes each layer one node. By the new node's name: the first qubit of each of its members."""
    firsts = {}
    for number, nodes in enumerate(layers):
        qubits = {qubit for node in nodes for qubit in node.qargs}  # a set, as in Samplomatic
        clbits = {clbit for node in nodes for clbit in node.cargs}
        places = {bit: place for bits in (qubits, clbits) for place, bit in enumerate(bits)}
        box = Instruction(f"{kind} {number}", len(qubits), len(clbits), [])
        firsts[box.name] = [node.qargs[:1] for node in nodes]
        dag.replace_block_with_op(nodes, box, places, cycle_check=bool(clbits))
    return firsts
