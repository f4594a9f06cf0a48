"""Recognises a job's pubs in its checkpoint file, and resumes them."""

from qiskit_nmc.primitives.resume.records import Position, Records, problem_seed

__all__ = ["Position", "Records", "problem_seed"]
