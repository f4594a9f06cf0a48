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
from qiskit_nmc.claims.certificate_format import unique_keys
from qiskit_nmc.claims.findings import Findings
from qiskit_nmc.runtime.files import as_integer, read_version, write_atomically

FORMAT = "qiskit-nmc assessment"
VERSIONS = (1, 2)
SIMULABILITIES = ("certified", "estimated", "out_of_reach")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Findings):
    """The result of `assess_claim`, which prints as a summary and saves as JSON or HTML.

    Arrays have the pub's shape. Tuples have an entry for each of its values, in C order.

    Attributes:
        simulability: "certified", "estimated" or "out_of_reach".
        agreement: "consistent", "inconsistent" or "undecided".
        reason: The cause of that agreement, in words.
        title: The circuit's name.
        num_qubits: The circuit's width.
        noise: The noise model, in words.
        echo: Whether the values are operator echoes.
        precision: The precision that was asked for.
        evs: The computed values.
        stds: Their errors.
        claimed: The claimed values, or None.
        claimed_stds: Their errors, or None.
        deviations: Claimed less computed, in units of both errors together. None with no claim.
        verdicts: The agreement of each value. None with no claim.
        observables: The observable of each value, as text.
        parameters: For each parameter's name, its setting at each value.
        labels: The name of each value in a file of claims, or None.
        cost: What the estimate took: its `method`, `error_kind`, `seconds`, `particles` and
            `shots`. If it fell short, also `advice`, and the `predicted_seconds` to the precision,
            which is infinite where we cannot tell.
        notes: Warnings, and searches that ran out of time.
        margin: How far the dynamics is from classical: `critical_depolarizing`, `critical_noise`,
            `gates`, `links`, `remark` and the `frame`.
        certificate: The proof of "certified", a list of them for a sweep over angles, or None.
        history: For the few values with the largest errors, each method's interim results: the
            value's `row`, the `method`, its nominal `seconds`, its `value` and its `std`.
        frontier: None unless it was asked for. The `depth` that is within reach, of the
            `full_depth`, and the `extra_noise` that brings all of it within reach.

    Example:
        >>> from qiskit_nmc import assess_claim, models
        >>> found = assess_claim((models.bell_pairs(2), "ZZ"), claimed=0.99, claimed_stds=0.01)
        >>> print(found.evs.round(6), found.deviations.round(6), found.verdicts)
        1.0 -1.0 ('consistent',)
    """

    def __repr__(self) -> str:
        return f"<Assessment of {self.title!r}: {self.simulability}, {self.agreement}>"

    def __str__(self) -> str:
        return wording.summary(self)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Every field as strict, versioned JSON.

        Args:
            path: A file to write it to as well, atomically.

        Returns:
            The text. A number that is not finite is the string "NaN", "Infinity" or "-Infinity".

        Raises:
            OSError: The file cannot be written.

        Example:
            >>> import json
            >>> from qiskit_nmc import assess_claim, models
            >>> json.loads(assess_claim((models.bell_pairs(2), "ZZ")).to_json())["format"]
            'qiskit-nmc assessment'
        """
        content = {"format": FORMAT, "version": VERSIONS[-1]}
        content |= {each.name: getattr(self, each.name) for each in fields(self)}
        return _deliver(strict_json(content), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A report in one file, with no script and nothing to fetch.

        Args:
            path: A file to write it to as well, atomically.

        Returns:
            The HTML, with the verdicts, plots and a table of the values, and a map of the margins.

        Raises:
            OSError: The file cannot be written.

        Example:
            >>> from qiskit_nmc import assess_claim, models
            >>> text = assess_claim((models.bell_pairs(2), "ZZ")).to_html("report.html")
        """
        from qiskit_nmc.claims.report import render  # Matplotlib is slow to import

        return _deliver(render(self), path)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Assessment":
        """Open what `to_json` wrote. Only `verify_certificate` checks the proof in it.

        Args:
            text: The JSON itself, and not a path.

        Returns:
            The assessment.

        Raises:
            ValueError: The text is damaged, of a later version, or no assessment at all.

        Example:
            >>> from qiskit_nmc import assess_claim, models
            >>> from qiskit_nmc.claims import Assessment
            >>> found = assess_claim((models.bell_pairs(2), "ZZ"))
            >>> Assessment.from_json(found.to_json()).margin == found.margin
            True
        """
        try:
            text = text.lstrip("\ufeff") if isinstance(text, str) else text
            content = json.loads(text, object_pairs_hook=unique_keys)
        except RecursionError:
            raise ValueError("the JSON nests too deeply") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise ValueError(f"this is not a {FORMAT}")
        if read_version(content, VERSIONS, lambda why: ValueError(f"the assessment {why}")) == 1:
            content |= {"history": [], "frontier": None}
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
        if any(not 0 <= each.row < self.evs.size for each in self.history):
            raise ValueError("the assessment's history names a value that it does not have")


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
    if (kind is Assessment or hasattr(kind, "_fields")) and isinstance(value, dict):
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
            # NumPy alone would read null as NaN, and true as 1.
            if any(type(each) in (NoneType, bool) for each in np.array(value, dtype=object).flat):
                raise TypeError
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
