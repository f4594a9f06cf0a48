"""Looks inside a callable, for a copy of it that can be traced and for the data that it holds."""

import cmath
import copy
import gc
import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from numbers import Real
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from qiskit_nmc.lindblad.functions.tracing import Interpolant, Traced
from qiskit_nmc.lindblad.operators import is_qutip
from qiskit_nmc.program import Matrix

_DEPTH = 6
_MOST_ITEMS = 256
_LIBRARIES = ("numpy", "scipy", "qutip")


def traceable(value: Any, depth: int = _DEPTH) -> Any:
    """A copy that calls NumPy in place of `math`, and has an `Interpolant` for each interpolant.

    The original is never changed, as other threads may be using it.
    """
    if value is math or value is cmath or value is np:
        return _Module(value)
    if not callable(value) or not depth:
        return value
    if id(value) in _replacements():
        return _replacements()[id(value)]
    if (knots := knots_of(value)) is not None:
        return Interpolant(np.vectorize(value) if is_qutip(value, "Coefficient") else value, knots)
    inner = partial(traceable, depth=depth - 1)
    if is_qutip(value, "Coefficient"):
        return _coefficient(value, inner)
    if isinstance(value, np.vectorize):
        return inner(value.pyfunc)
    if isinstance(value, partial):
        keywords = {name: inner(each) for name, each in value.keywords.items()}
        return partial(inner(value.func), *map(inner, value.args), **keywords)
    if inspect.isclass(value) or str(getattr(value, "__module__", "")).startswith(_LIBRARIES):
        return value
    if inspect.isfunction(value):
        return _function(value, inner)
    if inspect.ismethod(value):
        return MethodType(inner(value.__func__), _instance(value.__self__, inner))
    if inspect.isfunction(call := type(value).__call__):
        return MethodType(inner(call), _instance(value, inner))
    return value


def _function(function: Any, inner: Callable[[Any], Any]) -> FunctionType:
    known = {"float": float, "complex": complex, **function.__globals__}
    names = _names(function.__code__) & known.keys()
    known |= {name: inner(known[name]) for name in names}
    cells = tuple(CellType(inner(cell.cell_contents)) for cell in function.__closure__ or ())
    defaults = tuple(map(inner, function.__defaults__ or ()))
    twin = FunctionType(function.__code__, known, None, defaults, cells)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _names(code: CodeType) -> set[str]:
    nested = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*nested)


def _instance(owner: Any, inner: Callable[[Any], Any]) -> Any:
    """A shallow copy of a method's object, whose own methods and attributes can be traced."""
    if inspect.isclass(owner) or not hasattr(owner, "__dict__"):
        return owner
    twin = copy.copy(owner)
    if twin is not owner:
        for name, method in inspect.getmembers(type(owner), inspect.isfunction):
            if inspect.isfunction(inspect.getattr_static(owner, name)) and name[:2] != "__":
                vars(twin)[name] = MethodType(inner(method), twin)
        vars(twin).update({name: inner(each) for name, each in vars(owner).items()})
    return twin


def _coefficient(coefficient: Any, inner: Callable[[Any], Any]) -> Any:
    """QuTiP's coefficients are compiled, so each kind is rebuilt from what it refers to."""
    kind, held = type(coefficient).__name__, gc.get_referents(coefficient)
    parts = [inner(each) for each in held if is_qutip(each, "Coefficient")]
    if kind in ("FunctionCoefficient", "StrFunctionCoefficient"):
        (function,) = (each for each in held if callable(each) and not inspect.isclass(each))
        args, twin = coefficient.args, inner(function)
        takes_dictionary = list(inspect.signature(function).parameters) == ["t", "args"]
        return (lambda t: twin(t, args)) if takes_dictionary else (lambda t: twin(t, **args))
    return {
        "ConstantCoefficient": lambda t: coefficient(0),
        "SumCoefficient": lambda t: parts[0](t) + parts[1](t),
        "MulCoefficient": lambda t: parts[0](t) * parts[1](t),
        "ConjCoefficient": lambda t: np.conj(parts[0](t)),
        "NormCoefficient": lambda t: abs(parts[0](t)) ** 2,
    }.get(kind, coefficient)


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        return _replacements().get(id(value), value)


class _Replacement:
    """Calls `traced` if an argument is traced, and otherwise the original."""

    def __init__(self, original: Any, traced: Callable[..., Any]) -> None:
        self._original, self._traced = original, traced

    def __call__(self, *operands: Any, **options: Any) -> Any:
        is_traced = any(isinstance(each, Traced) for each in operands)
        return (self._traced if is_traced else self._original)(*operands, **options)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value.value if isinstance(value, Traced) else value, self._original)

    @property
    def dtype(self) -> np.dtype:
        """NumPy reads this where `float` is given as a type."""
        return np.dtype(self._original)


def _unchanged(value: Any, *_: Any, **__: Any) -> Any:
    return value


def _complex(real: Any, imaginary: Any = 0) -> Any:
    return real + 1j * imaginary


@cache
def _replacements() -> dict[int, _Replacement]:
    """By the identity of a function that would turn a traced number into a plain one."""
    from scipy import special

    pairs: list[tuple[Any, Any]] = [(math.erf, special.erf), (math.erfc, special.erfc)]
    pairs += [(math.pow, np.power), (math.atan2, np.arctan2), (math.atan, np.arctan)]
    pairs += [(math.asin, np.arcsin), (math.acos, np.arccos)]
    for name in "exp sqrt log sin cos tan sinh cosh tanh".split():  # noqa: SIM905
        pairs += [(getattr(module, name), getattr(np, name)) for module in (math, cmath)]
    for name in "expm1 log1p log2 log10 fabs fmod hypot copysign".split():  # noqa: SIM905
        pairs.append((getattr(math, name), getattr(np, name)))
    pairs += [(each, _unchanged) for each in (float, np.float64, np.asarray, np.array)]
    pairs += [(complex, _complex), (np.isscalar, lambda _: True)]
    return {id(original): _Replacement(original, traced) for original, traced in pairs}


def knots_of(value: Any) -> Matrix | None:
    """The breakpoints of a SciPy interpolant, or of a QuTiP coefficient made from an array."""
    if is_qutip(value, "InterCoefficient"):
        return np.unique(value.__reduce__()[1][0])
    if not type(value).__module__.startswith("scipy.interpolate") or not callable(value):
        return None
    if getattr(value, "extrapolate", None) == "periodic":
        return None  # its knots repeat
    knots = getattr(value, "x", getattr(value, "t", None))
    knots = value.get_knots() if hasattr(value, "get_knots") else knots
    return None if knots is None else np.unique(knots).astype(float)


def held_data(value: Any, depth: int = _DEPTH) -> Iterator[float | Matrix]:
    """The numbers in a callable's code and data, and an array of knots for each interpolant."""
    if isinstance(value, Real):
        yield value  # type: ignore[misc]
    elif (knots := knots_of(value)) is not None:
        yield knots
    elif depth:
        for part in _parts(value)[:_MOST_ITEMS]:
            yield from held_data(part, depth - 1)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return value.flat[:_MOST_ITEMS].tolist()
    if isinstance(value, list | tuple | dict):
        return list(value.values() if isinstance(value, dict) else value[:_MOST_ITEMS])
    if isinstance(value, partial) or inspect.ismethod(value) or is_qutip(value, "Coefficient"):
        return gc.get_referents(value)
    if inspect.isfunction(value):
        if str(value.__module__).startswith(_LIBRARIES):
            return []
        code, known = value.__code__, value.__globals__
        parts = [*code.co_consts, *(value.__defaults__ or ()), value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                parts.append(cell.cell_contents)
        return parts + [known[name] for name in sorted(_names(code)) if name in known]
    is_data = not (inspect.ismodule(value) or inspect.isclass(value))
    return list(getattr(value, "__dict__", {}).values()) if is_data else []
