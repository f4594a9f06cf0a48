"""Tensor networks: the state goes forward, the observable backward, and they meet in between.

docs/explanation/tensor.md describes the method. From the planner down:

    engine        the planner's `Run`: one `Refinement` for each time series of the sweep
    refinement    a `ladder` of passes on each `layout`; `error_bar` turns them into `stds`
    passes        one pass: a `journey` through a `schedule` of `gates`, and then a `readout`
    network       a network, evolved by the `steps` of each gate, with the simple `update`
    contraction   belief propagation on an overlap; `strings` and `loops` build on it
"""

from qiskit_nmc.engines.tensor.engine import TensorRun

__all__ = ["TensorRun"]
