"""Tensor networks: the state goes forward, the observable backward, and they meet in between.

docs/tensor.md describes the method. From the planner down:

    engine        the planner's `Run`: one `Refinement` for each time series of the sweep
    refinement    which pass comes next; `error_bar` turns the passes so far into `stds`
    passes        one pass at one bond dimension, over a `schedule` of `gates` on a `layout`
    network       a network and its evolution by the simple update, in `update`
    contraction   belief propagation on an overlap; `strings` and `loops` build on it
"""

from qiskit_nmc.engines.tensor.engine import TensorRun

__all__ = ["TensorRun"]
