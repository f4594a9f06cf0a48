"""Compiles csrc/ into the `_qiskit_nmc` extension. All other metadata is in pyproject.toml."""

from setuptools import setup

setup(
    cffi_modules=["csrc/binding.py:builder"],
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
