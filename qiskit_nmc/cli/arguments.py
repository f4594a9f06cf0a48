"""The commands, their options and their exit codes."""

import math
import re
from argparse import (
    Action,
    ArgumentParser,
    ArgumentTypeError,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any

from qiskit_nmc import __version__


class Exit(IntEnum):
    SUCCESS = 0
    REFUTED = 1
    BAD_INPUT = 2
    OUT_OF_REACH = 3
    FAILED = 4
    INTERRUPTED = 130


_EXIT_CODES = """exit codes:
  0    the precision was reached, the claim is consistent, or the certificate is valid
  1    the claim is inconsistent, or the certificate is refused
  2    bad arguments or a bad file
  3    the precision or faithful shots are out of reach, or the claim is undecided
  4    the run failed, as for want of memory or of its scheduler
  130  interrupted"""

_SECONDS = {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1024), ("ib", 1024), ("b", 1000))
}
_MAY_START_WITH_MINUS = {"-o": "--observable", "--observable": "--observable", "--value": "--value"}


class _Once(Action):
    """Stores an option's value. argparse's own action would let a second one replace it."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: str | None = None) -> None:
        if parser.given.setdefault(self.dest, repr(value)) != repr(value):
            parser.error(f"{option} is given twice")
        setattr(namespace, self.dest, value)


class _Parser(ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.given: dict[str, str] = {}
        self.register("action", None, _Once)

    def format_help(self) -> str:
        for action in self._actions:
            if action.dest == "method":
                from qiskit_nmc.planner import table  # the engines are slow to import

                methods = table.sampling_methods if self.prog.endswith("sample") else table.methods
                action.help = f"{', '.join(methods())} (default: auto)"
        return super().format_help()


def parse_arguments(argv: Sequence[str]) -> Namespace:
    words: list[str] = []
    for word in argv:  # argparse would take the observable -Z0 for an option
        if words and words[-1] in _MAY_START_WITH_MINUS and re.match(r"-(?![-hop])|-pi", word):
            words[-1] = f"{_MAY_START_WITH_MINUS[words[-1]]}={word}"
        else:
            words.append(word)
    return _parser().parse_args(words)


def _parser() -> ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXIT_CODES,
        "formatter_class": RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    about = "Expectation values and shots of noisy quantum circuits, and tests of advantage claims."
    parser = _Parser("qiskit-nmc", description=about, **style)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *groups: Callable[[ArgumentParser], None]) -> None:
        own = commands.add_parser(
            name, help=purpose, description=f"{purpose.capitalize()}.", **style
        )
        for add in groups:
            add(own)

    estimating = _observables, _noise, _effort, _resources, _output
    command("estimate", "compute expectation values, with their errors", _circuit, *estimating)
    command("sample", "count the outcomes of shots", _circuit, _noise, _shots, _resources, _output)
    command("claim", "test whether a claim is simulable and holds", _circuit, _claim, *estimating)
    command("verify", "check a certificate against a circuit", _certificate, _circuit, _noise)
    command("report", "show a saved assessment again", _report)
    command("demo", "run the paper's quench on a thousand qubits", _demo, _resources)
    return parser


def _circuit(parser: ArgumentParser) -> None:
    parser.add_argument("circuit", type=_path, help="an OpenQASM 2, OpenQASM 3 or QPY file")
    parser.add_argument("--index", type=int, metavar="N", help="which circuit of a QPY file")
    parser.add_argument(
        "-p",
        "--parameter",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a value (theta=pi/4), a list (theta=0,0.5) or a range and a count (theta=0:pi/2:17)",
    )


def _observables(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--observable",
        action="append",
        default=[],
        metavar="TEXT",
        help="such as Z62, '0.5*X0 X1 + Z3' or 'mean(Z)'; may be repeated",
    )
    parser.add_argument(
        "--echo", action="store_true", help="the operator echo Tr(O C'OC)/2^n, not the value of O"
    )


def _noise(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("noise (by default none)").add_argument
    probability, time = _quantity("a probability from 0 to 1", most=1), _time
    for suffix, gates in (
        ("", "every gate"),
        ("-1q", "one-qubit gates"),
        ("-2q", "two-qubit gates"),
    ):
        add(f"--depolarizing{suffix}", type=probability, metavar="P", help=f"after {gates}")
    add("--t1", type=time, metavar="TIME", help="relaxation during gates and delays, such as 100us")
    add("--t2", type=time, metavar="TIME", help="dephasing (default: 2 T1)")
    add("--time-1q", type=time, metavar="TIME", help="of a one-qubit gate (default: 50ns)")
    add("--time-2q", type=time, metavar="TIME", help="of a two-qubit gate (default: 300ns)")
    add(
        "--ideal", action="append", default=[], metavar="GATES", help="without noise, such as rz,id"
    )
    add("--device", metavar="NAME", help="a fake IBM device's noise, such as fake_sherbrooke")


def _effort(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("method").add_argument
    add(
        "--precision", type=_size, default=0.01, help="the error wanted; 0 is exact (default: 0.01)"
    )
    add("--method", default="auto")
    add(
        "--frame",
        choices=("pauli6", "cube", "icosahedron", "best"),
        default="pauli6",
        help="the POVM of markov and of certificates (default: pauli6)",
    )
    add(
        "--shots",
        type=_size,
        metavar="N",
        help="sample this many trajectories, whatever the precision",
    )
    add("--cutoff", type=_size, help="drop Pauli weights below this, whatever the precision")
    add(
        "--max-bond",
        type=int,
        metavar="N",
        help="for tensor and mps: this bond dimension, whatever the precision",
    )
    add("--readout", action="store_true", help="apply the readout errors of --device")
    _limits(add, 60)


def _shots(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("method").add_argument
    add("--shots", type=_count, default=1024, metavar="N", help="at each point (default: 1024)")
    add("--method", default="auto")
    add("--max-bond", type=int, metavar="N", help="accept the truncation of mps to this dimension")
    _limits(add, math.inf)


def _limits(add: Callable[..., Any], seconds: float) -> None:
    about = f"inf for no limit (default: {seconds})"
    add("--max-seconds", type=_limit, default=seconds, metavar="S", help=about)
    add("--max-memory", type=_memory, metavar="SIZE", help="such as 4G (default: half of the free)")
    add("--checkpoint", type=_path, metavar="FILE", help="keep progress here, and resume from it")


def _resources(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add("--seed", type=int, metavar="N", help="makes the numbers repeatable")
    add("--threads", type=int, metavar="N", help="(default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="share the work on this Dask scheduler's workers")


def _output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="give JSON, not a table")
    add("--output", type=_path, metavar="FILE", help="write the table or the JSON here")


def _claim(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("claim").add_argument
    add("--claimed", type=_path, metavar="CSV", help="columns: value, std, observable, parameters")
    add("--value-column", metavar="NAME", help="the CSV's column of values")
    add("--std-column", metavar="NAME", help="the CSV's column of standard errors")
    add("--ignore-other-columns", action="store_true", help="even if they may hold errors")
    add("--value", type=float, help="one claimed value, in place of a file")
    add("--std", type=_size, help="its standard error, or one for a file that has none")
    add(
        "--frontier",
        action="store_true",
        help="also find the depth and the extra noise at which it is within reach; takes up to "
        "about 10 times --max-seconds",
    )
    add("--html", type=_path, metavar="FILE", help="write a self-contained report")
    add("--certificate", type=_path, metavar="FILE", help="write the certificate, if there is one")


def _certificate(parser: ArgumentParser) -> None:
    parser.add_argument("certificate", type=_path, help="from claim's --certificate or --json")


def _report(parser: ArgumentParser) -> None:
    parser.add_argument("assessment", type=_path, help="from claim's --json")
    parser.add_argument("--html", type=_path, metavar="FILE", help="write a self-contained report")


def _demo(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--plot", type=_path, default="demo.png", metavar="FILE", help="(default: demo.png)")
    add("--side", type=int, default=32, metavar="N", help="of the square lattice (default: 32)")
    add("--precision", type=_size, default=0.002, help="the error wanted (default: 0.002)")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _quantity(
    what: str, units: dict[str, Any] | None = None, most: float = math.inf
) -> Callable[[str], float]:
    def read(text: str) -> float:
        number = text.strip().lower()
        unit = max((each for each in units or [""] if number.endswith(each)), key=len)
        try:
            value = float(number.removesuffix(unit)) * (units[unit] if units else 1)
        except ValueError:
            value = math.nan
        if not (0 <= value <= most and math.isfinite(value)):
            raise ArgumentTypeError(f"{text!r} is not {what}")
        return value

    return read


_size = _quantity("a number that is finite and not negative")


def _count(text: str) -> int:
    if not (value := _quantity("a positive whole number")(text)) or not value.is_integer():
        raise ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(value)


def _limit(text: str) -> float:
    return math.inf if text.lower() in ("inf", "infinity") else _positive(_size, text)


def _memory(text: str) -> float:
    return _positive(_quantity("a size such as 500M or 4G", _BYTES), text)


def _positive(read: Callable[[str], float], text: str) -> float:
    if not (value := read(text)):
        raise ArgumentTypeError("a limit must be above 0")
    return value


def _time(text: str) -> float:
    seconds = _quantity("a time such as 100us or 35ns", _SECONDS)(text)
    if seconds >= 1 and not text.strip().lower().endswith("s"):
        raise ArgumentTypeError(f"{text!r} needs its unit: {text}ns, {text}us, {text}ms or {text}s")
    return seconds
