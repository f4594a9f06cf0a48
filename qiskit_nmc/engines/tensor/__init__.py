"""Tensor networks: the state goes forward, the observable backward, and they meet in between.

docs/explanation/tensor.md describes the method. From the planner down:

    engine        the planner's `Run`: one set of `Routes` for each time series of the sweep
    refinement    a schedule of `bonds` on each route; `error_bar` turns them into `stds`
    lossless      a first pass that is sure to be exact, where a tree's circuit is shallow
    patch_tests   passes on exactly solved `patches`, which show the error bar what a loss costs
    passes        one pass: a `traversal` of a `schedule` of `gates`, and then a `readout`
    network       a network, evolved by the `steps` of each gate, with the simple `update`
    contraction   belief propagation on an overlap; `strings` and `loops` build on it
"""

from qiskit_nmc.engines.tensor.engine import TensorRun

__all__ = ["TensorRun"]
