"""Random OpenQASM 3 programs, each against its matrix built directly from the specification.

The matrices are NumPy's, and share no code with the reader or with Qiskit's gates.
`QISKIT_NMC_PROGRAMS=5000` runs the test at length.
"""

import math
import os
import warnings
from pathlib import Path

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import block_diag, expm

from qiskit_nmc import NMCEstimator
from qiskit_nmc.cli.circuits import read_circuit

WIDTH = 4
INPUTS = {"w": 0.83, "b2": -0.41}
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
H, SWAP = (X + Z) / math.sqrt(2), np.eye(4)[[0, 2, 1, 3]]


def u(theta, phi, lam):
    turn, e = np.exp(1j * theta), lambda angle: np.exp(1j * angle)
    rows = [
        [1 + turn, -1j * e(lam) * (1 - turn)],
        [1j * e(phi) * (1 - turn), e(phi + lam) * (1 + turn)],
    ]
    return np.array(rows) / 2


def u3(theta, phi, lam):
    return np.exp(-0.5j * (theta + phi + lam)) * u(theta, phi, lam)


def phase(angle):
    return np.diag([1, np.exp(1j * angle)])


def rotation(axis):
    return lambda angle: expm(-0.5j * angle * axis)


def control(matrix, closed=True):
    """A gate's first qubit is the most significant in its matrix."""
    return block_diag(*[np.eye(len(matrix)), matrix][:: 1 if closed else -1])


# The numbers of angles and of qubits, and the matrix.
BUILT_IN = {"U": (3, 1, u), "gphase": (1, 0, lambda angle: np.exp([[1j * angle]]))}
STANDARD = {
    **{name: (0, 1, m.copy) for name, m in zip("xyzh", (X, Y, Z, H), strict=True)},
    **{f"c{name}": (0, 2, control(m).copy) for name, m in zip("xyzh", (X, Y, Z, H), strict=True)},
    **{f"r{name}": (1, 1, rotation(m)) for name, m in zip("xyz", (X, Y, Z), strict=True)},
    **{
        f"cr{name}": (1, 2, lambda angle, m=m: control(rotation(m)(angle)))
        for name, m in zip("xyz", (X, Y, Z), strict=True)
    },
    **{
        name: (0, 1, phase(math.pi / part).copy)
        for name, part in {"s": 2, "sdg": -2, "t": 4, "tdg": -4}.items()
    },
    **dict.fromkeys(("p", "phase", "u1"), (1, 1, phase)),
    **dict.fromkeys(("cp", "cphase"), (1, 2, lambda angle: control(phase(angle)))),
    "id": (0, 1, np.eye(2).copy),
    "sx": (0, 1, (H @ phase(math.pi / 2) @ H).copy),
    "u2": (2, 1, lambda phi, lam: u3(math.pi / 2, phi, lam)),
    "u3": (3, 1, u3),
    "cu": (4, 2, lambda t, f, n, g: control(np.exp(1j * (g - t / 2)) * u(t, f, n))),
    "CX": (0, 2, control(X).copy),
    "swap": (0, 2, SWAP.copy),
    "ccx": (0, 3, control(control(X)).copy),
    "cswap": (0, 3, control(SWAP).copy),
}
OWN_NAMES = ["g", "f2", "rzz", "ecr", "unitary", "kraus", "mcx", "store", "u", "sxdg", "if_else"]
SHADOWING_NAMES = ["x", "h", "rz", "p", "cz", "swap", "ry"]


def applied(matrix, qubits, total):
    width, count = round(math.log2(len(total))), len(qubits)
    gate, tensor = matrix.reshape((2,) * 2 * count), total.reshape((2,) * width + (-1,))
    product = np.tensordot(gate, tensor, (range(count, 2 * count), qubits))
    return np.moveaxis(product, range(count), qubits).reshape(total.shape)


def raised(matrix, exponent):
    if exponent == int(exponent):
        return np.linalg.matrix_power(matrix, int(exponent))
    values, vectors = np.linalg.eig(matrix)
    assume(np.linalg.cond(vectors) < 1e3)
    angles = np.where(abs(values + 1) < 1e-9, math.pi, np.angle(values))
    return vectors * np.exp(1j * exponent * angles) @ np.linalg.inv(vectors)


class Writer:
    """Each method gives a piece of text, and its meaning as a function of the names' values."""

    def __init__(self, random):
        self.random = random
        self.gates = dict(BUILT_IN)
        self.has_inputs = random.random() < 0.3

    def integer(self, names, depth=2):
        pick = self.random.choice
        if not depth or self.random.random() < 0.5:
            leaf = pick([*names["int"], *range(-3, 5)])
            return (leaf, lambda env: env[leaf]) if leaf in names["int"] else constant(leaf)
        (left, f), (right, g) = self.integer(names, depth - 1), self.integer(names, depth - 1)
        k = pick([2, 3, -2])
        return pick(
            [
                (f"({left} + {right})", lambda env: f(env) + g(env)),
                (f"({left} - {right})", lambda env: f(env) - g(env)),
                (f"({left} * {right})", lambda env: f(env) * g(env)),
                (f"({left} / {k})", lambda env: math.trunc(f(env) / k)),
                (f"({left} % {k})", lambda env: int(math.fmod(f(env), k))),
                (f"(-{left} ** 2)", lambda env: -(f(env) ** 2)),
            ]
        )

    def real(self, names, depth=2):
        pick, chance = self.random.choice, self.random.random()
        if not depth or chance < 0.5:
            if names["float"] and self.random.random() < 0.7:
                name = pick(names["float"])
                return name, lambda env: env[name]
            return pick([constant(pick(range(-700, 700)) / 100), ("pi", lambda env: math.pi)])
        (left, f), (right, g) = self.real(names, depth - 1), self.angle(names, depth - 1)
        return pick(
            [
                (f"({left} - {right})", lambda env: f(env) - g(env)),
                (f"({right} * {left} / 4)", lambda env: g(env) * f(env) / 4),
                (f"({left} / 2)", lambda env: f(env) / 2),
                (f"cos({right})", lambda env: math.cos(g(env))),
            ]
        )

    def angle(self, names, depth=2):
        if self.random.random() >= 0.3:
            return self.real(names, depth)
        text, meaning = self.integer(names, depth)
        return f"int({text})" if "/" in text else text, meaning

    def selection(self, register, qubits):
        """Some of a register's qubits, by a range or a set."""
        random, size = self.random, len(qubits)

        def index(at):
            return at - size * random.randrange(2)

        if random.random() < 0.3:
            chosen = random.sample(range(size), random.randint(1, size))
            text = "{" + ", ".join(str(index(at)) for at in chosen) + "}"
        else:
            first, last = random.randrange(size), random.randrange(size)
            step = random.choice([1, 1, 2]) * (1 if first <= last else -1)
            chosen = [
                at
                for at in sorted(range(size), reverse=step < 0)
                if min(first, last) <= at <= max(first, last) and (at - first) % step == 0
            ]
            text = f"{index(first)}:{f'{step}:' * (step != 1)}{index(last)}"
        return f"{register}[{text}]", [qubits[at] for at in chosen]

    def operands(self, names, count):
        """Their texts, and the qubits of each gate that they broadcast to."""
        random, singles = self.random, names["qubits"]
        if not names["registers"] or not count:
            chosen = random.sample(sorted(singles), count)
            return chosen, lambda env: [[singles[name] for name in chosen]]
        register, qubits = random.choice(sorted(names["registers"].items()))
        if len(qubits) >= count and random.random() < 0.4:
            (start, f), size = self.integer(names), len(qubits)
            shifts = random.sample(range(size), count)
            texts = [f"{register}[({start} % {size} + {size + k}) % {size}]" for k in shifts]
            return texts, lambda env: [[qubits[(f(env) + k) % size] for k in shifts]]
        columns, free = [], set(range(WIDTH))
        for left in reversed(range(count)):
            text, some = self.selection(register, qubits)
            if random.random() < 0.2:
                text, some = register, qubits
            sizes = {len(some), *(len(each) for _, each in columns if isinstance(each, list))}
            if not (free >= set(some) and len(free) - len(some) >= left and len(sizes) == 1):
                text, some = random.choice([each for each in singles.items() if each[1] in free])
            columns.append((text, some))
            free -= set(np.atleast_1d(some))
        rows = np.transpose(np.broadcast_arrays(*(np.atleast_1d(each) for _, each in columns)))
        return [text for text, _ in columns], lambda env: rows.tolist()

    def call(self, names, width):
        random = self.random
        fitting = [name for name, gate in self.gates.items() if gate[1] <= width]
        own = [name for name in fitting if self.gates[name] is not STANDARD.get(name)]
        name = random.choice(own if random.random() < 0.5 else fitting)
        num_angles, count, matrix_of = self.gates[name]
        angles = [self.angle(names) for _ in range(num_angles)]
        prefix, changes = "", []
        for _ in range(random.choice([0, 0, 1, 1, 2, 3])):
            kind = random.choice(["inv", "pow", "ctrl", "negctrl"][: 4 if count < width else 2])
            if kind == "inv":
                changes.append(lambda m: m.conj().T)
            elif kind == "pow":
                k = random.choice([2, -1, 3, 0, -2] + [0.5, -0.3] * (not self.has_inputs))
                kind = f"pow({k})"
                changes.append(lambda m, k=k: raised(m, k))
            else:
                more = random.randint(1, min(2, width - count))
                changes += [lambda m, closed=kind == "ctrl": control(m, closed)] * more
                kind, count = kind + f"({more})" * (more > 1), count + more
            prefix = f"{kind} @ {prefix}"
        texts, rows = self.operands(names, count)

        def run(env, total):
            matrix = matrix_of(*(float(f(env)) for _, f in angles))
            for change in changes:
                matrix = change(matrix)
            for qubits in rows(env):
                total = applied(matrix, qubits, total)
            return total

        arguments = f"({', '.join(text for text, _ in angles)})" * bool(angles)
        return f"{prefix}{name}{arguments} {', '.join(texts)};", run

    def loop(self, names, width, depth):
        random = self.random
        variable, first = random.choice(["i", "n", "k1"]), random.randint(-2, 3)
        step, count = random.choice([1, 1, 2, -1, -2]), random.randint(0, 3)
        values = [first + step * k for k in range(count)]
        text = f"[{first}:{f'{step}:' * (step != 1)}{first + step * (count - 1)}]"
        if values and random.random() < 0.3:
            text = "{" + ", ".join(map(str, values)) + "}"
        body, f = self.block(names | {"int": [*names["int"], variable]}, width, depth - 1)

        def run(env, total):
            for value in values:
                total = f(env | {variable: value}, total)
            return total

        return f"for int {variable} in {text} {{\n{body}\n}}", run

    def branch(self, names, width, depth):
        (left, f), (right, g) = self.integer(names), self.integer(names)
        (yes, a), (no, b) = self.block(names, width, depth - 1), self.block(names, width, depth - 1)
        text = f"if ({left} < {right}) {{\n{yes}\n}} else {{\n{no}\n}}"
        return text, lambda env, total: (a if f(env) < g(env) else b)(env, total)

    def block(self, names, width, depth):
        random, lines, steps = self.random, [], []
        if names["registers"] and random.random() < 0.5:
            text, qubits = self.selection(*random.choice(sorted(names["registers"].items())))
            for single, qubit in names["qubits"].items():
                if qubit not in qubits and random.random() < 0.5:
                    text, qubits = f"{text} ++ {single}", [*qubits, qubit]
            alias = random.choice(["view", "part"])
            lines.append(f"let {alias} = {text};")
            names = names | {"registers": names["registers"] | {alias: qubits}}
        for _ in range(random.randint(1, 3)):
            nested = random.choice([self.loop, self.loop, self.branch])
            is_nested = depth and random.random() < 0.3
            text, run = nested(names, width, depth) if is_nested else self.call(names, width)
            lines.append(text)
            steps.append(run)

        def run_all(env, total):
            for step in steps:
                total = step(env, total)
            return total

        return "\n".join(lines), run_all

    def definition(self, name, constants):
        random = self.random
        angles = random.sample(["theta", "phi", "lam", "p10", "p2", "tau"], random.randint(0, 3))
        qubits = random.sample(["c", "a", "q1"], random.randint(1, 3))
        names = {"int": ["n"], "float": ["half", *angles], "registers": {}}
        names["qubits"] = {qubit: place for place, qubit in enumerate(qubits)}
        body, run = self.block(names, len(qubits), 1)
        self.gates[name] = (
            len(angles),
            len(qubits),
            lambda *values: run(
                constants | dict(zip(angles, values, strict=True)), np.eye(2 ** len(qubits))
            ),
        )
        arguments = f"({', '.join(angles)})" * bool(angles)
        return f"gate {name}{arguments} {', '.join(qubits)} {{\n{body}\n}}"

    def program(self):
        random, lines, own = self.random, ["OPENQASM 3.0;"], OWN_NAMES
        if random.random() < 0.75:
            lines.append('include "stdgates.inc";')
            self.gates |= STANDARD
        else:
            own = own + SHADOWING_NAMES
        constants = {"n": random.randint(1, 4), "half": 0.5}
        lines.append(f"const int n = {constants['n']}; const float half = 1 / 2.0;")
        inputs = INPUTS if self.has_inputs else {}
        lines += [f"input float {name};" for name in inputs]
        lines += [self.definition(name, constants) for name in random.sample(own, 3)]
        lines.append("qubit[3] q; qubit last; let all = q ++ last;")
        names = {"int": ["n"], "float": ["half", *inputs]}
        names["registers"] = {"q": [0, 1, 2], "all": [0, 1, 2, 3]}
        names["qubits"] = {"q[0]": 0, "q[-2]": 1, "all[2]": 2, "last": 3}
        body, run = self.block(names, WIDTH, 2)
        total = np.eye(2**WIDTH)
        for qubit in range(WIDTH):  # so that the controls and phases show in the final state
            total = applied(u(1 + qubit / 3, 0.4, 0), [qubit], total)
            lines.append(f"U(1 + {qubit}.0 / 3, 0.4, 0) all[{qubit}];")
        return "\n".join([*lines, "{", body, "}"]), run(constants | inputs, total)


def constant(value):
    return f"({value})", lambda env: value


def unrolled(circuit):
    flat = circuit.copy_empty_like()
    for each in circuit.data:
        if each.is_control_flow():
            indices, _, body = each.operation.params
            for _ in indices:
                flat.compose(unrolled(body), each.qubits, inplace=True)
        else:
            flat.append(each)
    return flat


@settings(max_examples=int(os.environ.get("QISKIT_NMC_PROGRAMS", 30)))
@given(st.randoms(use_true_random=True))
def test_a_random_program_means_what_the_specification_says(random):
    text, right = Writer(random).program()
    Path("a.qasm").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        circuit = read_circuit(Path("a.qasm"))
    values = [INPUTS[parameter.name] for parameter in circuit.parameters]
    found = Operator(unrolled(circuit).assign_parameters(values)).reverse_qargs()
    assert found.equiv(right, atol=1e-7), text

    labels = ["".join(random.choices("IXYZ", k=WIDTH)) for _ in range(3)]
    state = right[:, 0]
    means = [(state.conj() @ SparsePauliOp(label).to_matrix() @ state).real for label in labels]
    pub = circuit, [label[::-1] for label in labels], values
    evs = NMCEstimator().run([pub], precision=0).result()[0].data.evs
    np.testing.assert_allclose(evs, means, atol=1e-7, err_msg=text)
