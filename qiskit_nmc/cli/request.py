"""What is to be computed: a row for each value, from the options and the claims file."""

import math
from argparse import Namespace
from collections.abc import Collection
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_nmc.cli.expressions import parse_number, parse_observable
from qiskit_nmc.cli.noise import Noisy
from qiskit_nmc.cli.table import MAX_ROWS, read_claims
from qiskit_nmc.cli.text import InputError, notify, quoted


class Request(NamedTuple):
    observables: tuple[str, ...]
    parameters: dict[str, tuple[float, ...]]
    lines: tuple[int, ...] = ()  # in the claims file, of observables that come from it
    labels: tuple[str, ...] | None = None
    claimed: Any = None
    claimed_stds: Any = None


def from_options(options: Namespace, circuit: QuantumCircuit) -> Request:
    """Every observable at every combination of the parameters' values."""
    if not options.observable:
        raise ValueError("name an observable, as in --observable Z0")
    grid = parameter_grid(options, circuit)
    _check_rows(len(options.observable) * math.prod(map(len, grid.values())))
    observables, *columns = zip(*product(options.observable, *grid.values()), strict=True)
    return Request(observables, dict(zip(grid, columns, strict=True)))


def from_claim(options: Namespace, circuit: QuantumCircuit) -> Request:
    renamed = {"value": options.value_column, "std": options.std_column}
    renamed = {role: name for role, name in renamed.items() if name is not None}
    path = options.claimed
    if path is None:
        if renamed or options.ignore_other_columns:
            raise ValueError("the options on columns need --claimed")
        request = from_options(options, circuit)
        if options.value is None and options.std is not None:
            raise ValueError("--std needs --value or --claimed")
        if options.value is not None and len(request.observables) > 1:
            raise ValueError("--value is one value; put several in a file, for --claimed")
        return request._replace(claimed=options.value, claimed_stds=options.std)
    if options.value is not None:
        raise ValueError("give --claimed or --value, not both")

    rows = read_claims(
        path,
        [each.name for each in circuit.parameters],
        renamed,
        has_std=options.std is not None,
        ignore_others=options.ignore_other_columns,
    )
    first = rows[0]
    if first.std is not None and options.std is not None:
        raise InputError(path, first.line, "the file has errors of its own, so leave out --std")
    fixed = parameter_grid(options, circuit, first.parameters)
    if varied := [name for name, values in fixed.items() if len(values) > 1]:
        raise ValueError(f"with --claimed, several values of {varied[0]} belong in the file")
    if first.observable is not None:
        if options.observable:
            raise InputError(path, first.line, "the file names its observables, so leave out -o")
        observables = tuple(row.observable or "" for row in rows)
    elif len(options.observable) in (1, len(rows)):
        observables = tuple(options.observable) * (len(rows) // len(options.observable))
    else:
        cause = "there is no column 'observable', so give -o once, or once for each row"
        raise InputError(path, None, cause)
    return Request(
        observables,
        {name: tuple(row.parameters[name] for row in rows) for name in first.parameters}
        | {name: tuple(values * len(rows)) for name, values in fixed.items()},
        () if first.observable is None else tuple(row.line for row in rows),
        None if first.label is None else tuple(row.label or "" for row in rows),
        [row.value for row in rows],
        options.std if first.std is None else [row.std for row in rows],
    )


def to_pub(request: Request, options: Namespace, num_qubits: int, noisy: Noisy) -> tuple[Any, ...]:
    """A pub whose values, in C order, are the rows. A grid stays a grid, so its work is shared."""
    operators = {}
    for index, text in enumerate(request.observables):
        if text not in operators:
            try:
                operators[text] = noisy.placed(parse_observable(text, num_qubits))
            except ValueError as error:
                if not request.lines:
                    raise
                raise InputError(options.claimed, request.lines[index], str(error)) from None
    names = np.array(request.observables, dtype=object)
    columns = [request.parameters[each.name] for each in noisy.circuit.parameters]
    table = np.reshape(columns, (len(columns), len(names))).T
    observables: list[Any] = [operators[text] for text in names]
    if (table == table[0]).all():
        return noisy.circuit, observables, table[0]
    count = len(operators)
    if len(names) % count == 0:
        by_name, by_point = names.reshape(count, -1), table.reshape(count, -1, len(columns))
        if (by_name == by_name[:, :1]).all() and (by_point == by_point[0]).all():
            return noisy.circuit, [[each] for each in operators.values()], by_point[0]
    return noisy.circuit, observables, table


def parameter_grid(
    options: Namespace, circuit: QuantumCircuit, known: Collection[str] = ()
) -> dict[str, list[float]]:
    """The values of each --parameter. All but the `known` must have some."""
    names = dict.fromkeys(each.name for each in circuit.parameters)
    grid: dict[str, list[float]] = {}
    for given in options.parameter:
        name, equals, values = (part.strip() for part in given.rpartition("="))
        if not equals:
            raise ValueError(f"--parameter takes NAME=VALUES, not {quoted(given)}")
        if name not in names:
            has = _listed(list(names)) or "none"
            raise ValueError(f"the circuit has no parameter {quoted(name)}; it has {has}")
        if name in grid or name in known:
            raise ValueError(f"the parameter {quoted(name)} is given twice")
        grid[name] = _values(values)
    if lacking := [name for name in names if name not in grid and name not in known]:
        raise ValueError(f"no value is given for {_listed(lacking)}; add -p {lacking[0]}=VALUE")
    _check_rows(math.prod(map(len, grid.values())))
    return grid


def parameter_points(options: Namespace, circuit: QuantumCircuit) -> list[dict[str, float]]:
    """Every combination of the parameters' values."""
    grid = parameter_grid(options, circuit)
    _check_rows(math.prod(map(len, grid.values())))
    return [dict(zip(grid, row, strict=True)) for row in product(*grid.values())]


def _values(text: str) -> list[float]:
    if ":" not in text:
        values = [parse_number(part) for part in text.split(",")]
        if len(values) == 2 and text.startswith("0,") and text[2:].isdigit():
            notify(f"{text} is read as two values; the decimal mark is a point")
        return values
    *ends, count = map(parse_number, text.split(":"))
    if len(ends) != 2 or not (count.is_integer() and count >= 2):
        raise ValueError(f"a range is FIRST:LAST:COUNT, with a count from 2, not {quoted(text)}")
    _check_rows(count)
    return np.linspace(ends[0], ends[1], int(count)).tolist()


def _listed(names: list[str]) -> str:
    return ", ".join(names[:10]) + ", …" * (len(names) > 10)


def _check_rows(count: float) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"that asks for more than the limit of {MAX_ROWS:,} values")
