"""A swap-in Qiskit estimator and sampler for noisy quantum dynamics.

The public names are those of `__init__.pyi`. Each loads on first use, as Qiskit is slow to load.
"""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
