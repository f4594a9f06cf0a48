"""An assessment, and its stored form."""

import json
import math
import os
from dataclasses import dataclass, fields
from reprlib import repr as _brief
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from qiskit_nmc.claims import wording
from qiskit_nmc.claims.agreement import VERDICTS
from qiskit_nmc.claims.findings import Cost, Findings, Margin, Place  # old pickles look here
from qiskit_nmc.runtime.files import as_integer, read_version, write_atomically

FORMAT = "qiskit-nmc assessment"
VERSION = 1
SIMULABILITIES = ("certified", "estimated", "out_of_reach")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Findings):
    """The result of `assess_claim`, which prints as a summary and saves as JSON or HTML.

    Arrays have the pub's shape. Tuples have an entry for each of its values, in C order.
    """

    def __repr__(self) -> str:
        return f"<Assessment of {self.title!r}: {self.simulability}, {self.agreement}>"

    def __str__(self) -> str:
        return wording.summary(self)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Strict JSON, which is also written to `path` if one is given.

        A number that is not finite is the string "NaN", "Infinity" or "-Infinity".
        """
        content = {"format": FORMAT, "version": VERSION}
        content |= {each.name: getattr(self, each.name) for each in fields(self)}
        return _deliver(strict_json(content), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A report that needs no other file, and is also written to `path` if one is given."""
        from qiskit_nmc.claims.report import render  # Matplotlib is slow to import

        return _deliver(render(self), path)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Assessment":
        """Open what `to_json` wrote. Only `verify_certificate` checks the proof in it."""
        try:
            content = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
        except RecursionError:
            raise ValueError("the JSON nests too deeply") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise ValueError(f"this is not a {FORMAT}")
        read_version(content, (VERSION,), lambda fault: ValueError(f"the assessment {fault}"))
        assessment = _restored(cls, content, "the assessment")
        assessment._check()
        return assessment

    def _check(self) -> None:
        verdicts = {self.agreement, *(self.verdicts or ())}
        if self.simulability not in SIMULABILITIES or not verdicts <= set(VERDICTS):
            raise ValueError("the assessment has an unknown verdict")
        if (self.simulability == "certified") != bool(self.certificate):
            raise ValueError("the assessment's verdict and its certificate do not go together")
        arrays = self.stds, self.claimed, self.claimed_stds, self.deviations
        lists = self.observables, self.verdicts, self.labels, *self.parameters.values()
        if (
            not self.evs.size
            or any(array is not None and array.shape != self.evs.shape for array in arrays)
            or any(each is not None and len(each) != self.evs.size for each in lists)
            or len({each is None for each in (self.claimed, self.deviations, self.verdicts)}) > 1
        ):
            raise ValueError("the assessment's columns differ in length")


def strict_json(content: dict[str, Any]) -> str:
    """With one line for each key."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(_plain(value), allow_nan=False)}"
        for key, value in content.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value


def _restored(kind: Any, value: Any, name: str) -> Any:
    """The inverse of `_plain`, led by the type annotations."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any or (value is None and NoneType in arguments):
        return value
    if origin is UnionType:
        return _restored(arguments[0], value, name)
    if origin is tuple and isinstance(value, list):
        return tuple(_restored(arguments[0], each, name) for each in value)
    if origin is dict and isinstance(value, dict):
        return {key: _restored(arguments[1], each, name) for key, each in value.items()}
    if kind in (Assessment, Cost, Margin, Place) and isinstance(value, dict):
        hints = get_type_hints(kind)
        if missing := hints.keys() - value.keys():
            raise ValueError(f"{name} lacks {min(missing)!r}")
        return kind(**{key: _restored(hint, value[key], repr(key)) for key, hint in hints.items()})
    if kind in (str, bool) and type(value) is kind:
        return value
    if kind is int and (integer := as_integer(value)) is not None:
        return integer
    if kind is np.ndarray or (kind is float and not isinstance(value, list | NoneType)):
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            pass
        else:
            return array if kind is np.ndarray else float(array)
    raise ValueError(f"{name} in the assessment has the wrong type: {_brief(value)}")


def _deliver(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        write_atomically(path, text)
    return text
