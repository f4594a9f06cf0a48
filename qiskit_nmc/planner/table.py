"""The engines. A new one needs a row here, and nothing else outside its own folder.

The planner prepares them in this order, and only once the work in hand is more than a trifle.
"""

from functools import partial

from qiskit_nmc.engines import aer, markov, mps, pauli, stabilizer, statevector, tensor
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.protocol import Engine
from qiskit_nmc.engines.base.sampling import Sampler
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import gradients, subspace
from qiskit_nmc.planner.exact import prepare_exact

ENGINES = [
    Engine("pauli", subspace.SubspaceRun, takes_infinite_times=True),
    Engine("pauli", pauli.DenseRun),
    Engine(
        "statevector",
        statevector.prepare,
        uses_executor=True,
        holds_a_pure_state=True,
        takes_unitaries=True,
    ),
    Engine("pauli", pauli.EchoRun, selected_by="cutoff", takes_echoes=True),
    Engine("pauli", pauli.SparseRun, selected_by="cutoff"),
    Engine("mps", mps.MpsRun, uses_executor=True, holds_a_pure_state=True),
    Engine(
        "markov",
        markov.prepare,
        costs.MARKOV_PREPARE_SECONDS,
        selected_by="shots",
        uses_executor=True,
        takes_infinite_times=True,
        takes_several_parts=False,
    ),
    Engine("aer", aer.prepare, uses_executor=True, takes_unitaries=True, is_in_auto=False),
    Engine(
        "tensor",
        partial(tensor.TensorRun, exact=prepare_exact),
        selected_by="max_bond",
        takes_echoes=True,
    ),
    Engine("pauli", gradients.prepare_adjoint, gradients="exact"),
    Engine("statevector", statevector.prepare_adjoint, takes_unitaries=True, gradients="exact"),
    Engine("pauli", gradients.TapedRun, gradients="truncated"),
]

SAMPLERS = [
    Sampler("density_matrix", pauli.DenseSampling),
    Sampler("statevector", statevector.VectorSampling, 1e-4, takes_unitaries=True),
    Sampler("mps", mps.prepare_sampling, 1e-3),
    Sampler("stabilizer", stabilizer.StimSampling, 1e-3, operation_seconds=0),
]


def methods() -> tuple[str, ...]:
    """What `method=` takes."""
    return "auto", *dict.fromkeys(engine.method for engine in ENGINES)


def selected_method(settings: Settings) -> str:
    """The user's method, or the last whose effort the user has fixed, or else "auto"."""
    fixed = [e.method for e in ENGINES if e.selected_by and settings.has(e.selected_by)]
    return fixed[-1] if fixed and settings.method == "auto" else settings.method


def rows_for(settings: Settings) -> list[Engine]:
    """Those that the settings allow."""
    method = selected_method(settings)
    return [e for e in ENGINES if e.method == method or (method == "auto" and e.is_in_auto)]


def sampling_methods() -> tuple[str, ...]:
    """What a sampler's `method=` takes."""
    return "auto", *dict.fromkeys(row.method for row in SAMPLERS)


def samplers_for(settings: Settings) -> list[Sampler]:
    """Those that the settings allow. `max_bond` selects "mps"."""
    method = "mps" if settings.has("max_bond") else settings.method
    return [row for row in SAMPLERS if method in ("auto", row.method)]
