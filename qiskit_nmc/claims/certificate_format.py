"""A certificate's contents, and their form as JSON. Reading trusts nothing."""

import json
import os
from collections.abc import Mapping, Sequence
from reprlib import repr as _brief
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.gauge.frames import FRAME_NAMES, MAX_STATES, Frame
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.files import as_integer, read_version

FORMAT = "qiskit-nmc certificate"
VERSIONS = (1, 2)
"""Version 2 adds drives. A certificate without any is still written in version 1."""

TOLERANCE = 1e-10
"""On Σ |M A - A G| for each local matrix, relative to the largest entry of G."""

MAX_BYTES = 128 << 20


class CertificateError(ValueError):
    """The certificate proves nothing about this problem. The message says why."""


class GateStage(NamedTuple):
    steps: list[int]
    matrix: int


class CellRecord(NamedTuple):
    """A `gauge.curves.Cell` in the waveforms' own values, with a matrix for each vertex."""

    origin: Matrix
    edges: Matrix
    matrices: list[int]


class FlowStage(NamedTuple):
    step: int
    time: float | None  # None for any time
    links: list[int]  # a matrix for each link in ascending order, then for each site without links
    shares: Matrix | None  # [link, 4], or None for equal shares
    # A link that depends on time has an index into these, in place of its matrix.
    drives: Sequence[list[CellRecord]] = ()


class Contents(NamedTuple):
    num_qubits: int
    layout: str  # a hash of the qubits that each step and link acts on
    block_size: int
    initial_state: float  # a fingerprint
    frame: Frame
    stages: list[GateStage | FlowStage]
    matrices: list[Matrix]


def encode(contents: Contents) -> dict[str, Any]:
    """Plain data, ready for `json.dump`."""

    def plain(record: Any) -> dict[str, Any]:
        fields = record._asdict().items()
        return {key: x.tolist() if isinstance(x, np.ndarray) else x for key, x in fields}

    stages = list(map(plain, contents.stages))
    for stage in stages:
        if drives := stage.pop("drives", None):
            stage["drives"] = [list(map(plain, cells)) for cells in drives]
    frame = contents.frame
    return {
        "format": FORMAT,
        "version": 2 if any("drives" in stage for stage in stages) else 1,
        "tolerance": TOLERANCE,
        **plain(contents),
        "frame": {
            "name": frame.name,
            "vectors": frame.vectors.tolist(),
            "weights": frame.weights.tolist(),
        },
        "stages": stages,
        "matrices": [(matrix + 0.0).tolist() for matrix in contents.matrices],
    }


def decode(source: Mapping[str, Any] | str | bytes | os.PathLike[str]) -> Contents:
    """From plain data, JSON text, or a file. Checks the form alone."""
    data = _parse(source)
    if isinstance(data, dict) and "certificate" in data:
        data = data["certificate"]  # of a claim's report
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise CertificateError(f"this is not a certificate: its 'format' is not {FORMAT!r}")
    version = read_version(
        data, VERSIONS, lambda fault: CertificateError(f"the certificate {fault}")
    )
    _expect_keys(data, ("format", "version", "tolerance", *Contents._fields), "the certificate")
    if data["tolerance"] != TOLERANCE:
        raise CertificateError(
            f"the tolerance must be {TOLERANCE}, not {_brief(data['tolerance'])}"
        )
    frame = _frame(data["frame"])
    matrices = []
    for index, rows in enumerate(_list(data["matrices"], "'matrices'")):
        size = len(frame) ** (1 if len(_list(rows, f"matrix {index}")) <= len(frame) else 2)
        matrices.append(_numbers(rows, (size, size), f"matrix {index}"))
    listed = enumerate(_list(data["stages"], "'stages'"))
    stages = [_stage(stage, f"stage {i}", version) for i, stage in listed]
    if version == 2 and not any(isinstance(stage, FlowStage) and stage.drives for stage in stages):
        raise CertificateError("the certificate has version 2, but none of that version's drives")
    return Contents(
        _indices([data["num_qubits"]], "'num_qubits'")[0],
        data["layout"],
        _indices([data["block_size"]], "'block_size'")[0],
        _numbers([data["initial_state"]], (1,), "'initial_state'").item(),
        frame,
        stages,
        matrices,
    )


def _parse(source: Any) -> Any:
    if isinstance(source, str) and not source.lstrip("\ufeff \t\r\n").startswith("{"):
        if not os.path.exists(source):
            raise CertificateError(f"{_brief(source)} is neither a JSON object nor a file")
        source = _read(source)
    elif isinstance(source, os.PathLike):
        source = _read(source)
    elif not isinstance(source, Mapping | str | bytes):
        raise CertificateError(f"this is not a certificate, but {_brief(source)}")
    try:
        if isinstance(source, Mapping):
            source = json.dumps(dict(source), default=lambda array: np.asarray(array).tolist())
        if len(source) > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB")
        # Given bytes, the parser detects UTF-8, UTF-16 and UTF-32, and their byte-order marks.
        text = source.lstrip("\ufeff") if isinstance(source, str) else source
        return json.loads(text, object_pairs_hook=unique_keys)
    except RecursionError:
        raise CertificateError("the certificate is nested too deeply") from None
    except (TypeError, ValueError) as error:
        raise CertificateError(f"the certificate cannot be read as JSON: {error}") from None


def _read(path: Any) -> bytes:
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise CertificateError(f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
        return file.read(MAX_BYTES + 1)


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. The parser alone would let a repeated key replace the first."""
    data = dict(pairs)
    if len(data) < len(pairs):
        raise ValueError("an object names a key twice")
    return data


def _expect_keys(data: Any, keys: tuple[str, ...], what: str) -> None:
    if not isinstance(data, dict):
        raise CertificateError(f"{what} must be an object, not {_brief(data)}")
    for key in sorted(data.keys() ^ set(keys)):
        raise CertificateError(
            f"{what} {'lacks the' if key in keys else 'has the unknown'} key {_brief(key)}"
        )


def _list(data: Any, what: str) -> list[Any]:
    if not isinstance(data, list):
        raise CertificateError(f"{what} must be a list, not {_brief(data)}")
    return data


def _indices(data: Any, what: str) -> list[int]:
    indices = []
    for value in _list(data, what):
        if (index := as_integer(value)) is None or not 0 <= index < 2**63:
            raise CertificateError(f"{what} holds {_brief(value)}, which is no count or index")
        indices.append(index)
    return indices


def _numbers(data: Any, shape: tuple[int, ...], what: str) -> Matrix:
    rows = _list(data, what) if len(shape) == 2 else [data]
    if len(_list(data, what)) != shape[0] or any(
        len(_list(row, what)) != shape[-1] for row in rows
    ):
        raise CertificateError(f"{what} must have the shape {shape}")
    for row in rows:
        for value in row:
            if type(value) not in (int, float) or not abs(value) < 1e300:
                raise CertificateError(f"{what} holds {_brief(value)}, which is no finite number")
    return np.array(data, dtype=float).reshape(shape)


def _frame(data: Any) -> Frame:
    _expect_keys(data, ("name", "vectors", "weights"), "the frame")
    if data["name"] not in FRAME_NAMES:
        raise CertificateError(f"the frame has the unknown name {_brief(data['name'])}")
    count = len(_list(data["weights"], "the frame's weights"))
    if not 4 <= count <= MAX_STATES:
        raise CertificateError(f"the frame has {count} states, and must have 4 to {MAX_STATES}")
    return Frame(
        data["name"],
        _numbers(data["vectors"], (count, 3), "the frame's vectors"),
        _numbers(data["weights"], (count,), "the frame's weights"),
    )


def _stage(data: Any, what: str, version: int) -> GateStage | FlowStage:
    if isinstance(data, dict) and "links" not in data:
        _expect_keys(data, GateStage._fields, what)
        return GateStage(_indices(data["steps"], what), _indices([data["matrix"]], what)[0])
    has_drives = version > 1 and isinstance(data, dict) and "drives" in data
    _expect_keys(data, FlowStage._fields if has_drives else FlowStage._fields[:-1], what)
    drives = _list(data.get("drives", []), f"the drives of {what}")
    time, shares = data["time"], data["shares"]
    return FlowStage(
        _indices([data["step"]], what)[0],
        None if time is None else _numbers([time], (1,), f"the time of {what}").item(),
        _indices(data["links"], what),
        None
        if shares is None
        else _numbers(shares, (len(_list(shares, what)), 4), f"the shares of {what}"),
        [[_cell(cell, f"a cell of {what}") for cell in _list(cells, what)] for cells in drives],
    )


def _cell(data: Any, what: str) -> CellRecord:
    _expect_keys(data, CellRecord._fields, what)
    size = len(_list(data["origin"], f"the origin of {what}"))
    count = len(_list(data["edges"], f"the edges of {what}"))
    return CellRecord(
        _numbers(data["origin"], (size,), f"the origin of {what}"),
        _numbers(data["edges"], (count, size), f"the edges of {what}"),
        _indices(data["matrices"], what),
    )
