"""Turns Qiskit's circuits, noise models and observables into plain programs.

circuit -> walk -> steps -> simplifying -> light_cone -> operations -> wires -> Program
"""

from qiskit_nmc.lowering.experiments import lower_experiment
from qiskit_nmc.lowering.pubs import lower_circuit, lower_pub

__all__ = ["lower_circuit", "lower_experiment", "lower_pub"]
