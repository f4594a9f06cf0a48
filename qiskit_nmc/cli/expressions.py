"""Observables such as `0.5*X0 X1 + Z3`, and numbers such as `3*pi/16`. No text is run as code.

sum     = product {("+" | "-") product}
product = factor {["*" | "/"] factor}
factor  = {"+" | "-"} (number | "pi" | Pauli | "(" sum ")" | ("sum" | "mean") "(" letter ")")
"""

import math
import re
from typing import NoReturn

from qiskit.quantum_info import SparseObservable

from qiskit_nmc.cli.text import MAX_NESTING, plain, quoted

MAX_LETTERS = 1_000_000
"""In one observable, once its brackets are multiplied out."""

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>{NUMBER})
      | (?P<pi>pi(?![a-z0-9])|π)
      | (?P<total>(?P<kind>sum|mean)\s*\(\s*(?P<each>[xyz])\s*\))
      | (?P<pauli>(?P<letter>[ixyz])(?:_?(?P<qubit>[0-9]+)|\[(?P<index>[0-9]+)\])|i(?![a-z]))
      | (?P<symbol>[-+*/()·×⊗])
      | (?P<end>\Z)
    )""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_DENSE = re.compile(r"(?<![a-z])[ixyz]+(?![a-z0-9_\[])", re.IGNORECASE)

_Term = tuple[float, dict[int, str]]
"""A coefficient, and the letter on each qubit."""


def parse_observable(text: str, num_qubits: int) -> SparseObservable:
    """Raises a `ValueError` that quotes the text and points at the fault."""
    parser = _Parser(text, "observable", num_qubits)
    weights: dict[tuple[tuple[int, str], ...], float] = {}
    for weight, letters in parser.parse():
        string = tuple(sorted(letters.items()))
        weights[string] = weights.get(string, 0.0) + weight
    parser.check_finite(sum(map(abs, weights.values())))
    terms = [
        ("".join(letter for _, letter in string), [qubit for qubit, _ in string], weight)
        for string, weight in weights.items()
        if weight
    ]
    if not terms:
        parser.fail("it is zero")
    return SparseObservable.from_sparse_list(terms, num_qubits)


def parse_number(text: str) -> float:
    parser = _Parser(text, "number", None)
    return parser.check_finite(sum(weight for weight, _ in parser.parse()))


class _Parser:
    def __init__(self, text: str, what: str, num_qubits: int | None) -> None:
        self._text, self._what, self._num_qubits = plain(text), what, num_qubits
        self._depth = self._letters = 0
        self._token = self._token_at(0)

    def parse(self) -> list[_Term]:
        terms = self._sum()
        if self._token["end"] is None:
            self._unexpected(self._token.start())
        return terms

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(f"cannot read the {self._what} {quoted(self._text.strip())}: {cause}")

    def check_finite(self, value: float) -> float:
        if not math.isfinite(value):
            self.fail("a number in it is too large")
        return value

    def _sum(self) -> list[_Term]:
        terms = self._product()
        while self._token["symbol"] in ("+", "-"):
            terms += self._product()
        return terms

    def _product(self) -> list[_Term]:
        terms, divided = self._factor(), False
        while self._token["end"] is None and self._token["symbol"] not in ("+", "-", ")"):
            if self._accept("/"):
                divisor, divided = self._divisor(self._factor()), True
                self._spend(len(terms))
                terms = [(weight / divisor, letters) for weight, letters in terms]
                continue
            if self._accept("*·×⊗"):
                divided = False
            elif self._token["number"]:  # "Z 3" and "1 000" are no products
                self._unexpected(self._token.start())
            elif divided and not (self._token["pauli"] or self._token["total"]):
                self.fail("a product after '/' is ambiguous; add brackets")
            terms = self._times(terms, self._factor())
        return terms

    def _factor(self) -> list[_Term]:
        sign = 1.0
        while symbol := self._accept("+-"):
            sign *= -1 if symbol == "-" else 1
        token = self._token
        if self._accept("("):
            self._depth += 1
            if self._depth > MAX_NESTING:
                self.fail(f"its brackets nest more than the limit of {MAX_NESTING} deep")
            terms = self._sum()
            if not self._accept(")"):
                self.fail("a ')' is missing")
            self._depth -= 1
            return [(sign * weight, letters) for weight, letters in terms]
        is_number = token["number"] or token["pi"]
        if not is_number and (self._num_qubits is None or not (token["pauli"] or token["total"])):
            self._unexpected(token.start())
        self._token = self._token_at(token.end())
        if is_number:
            return [(sign * self.check_finite(float(token["number"] or math.pi)), {})]
        count = self._num_qubits or 0
        if token["total"]:
            self._spend(count)
            weight = sign / max(count, 1) if token["kind"].lower() == "mean" else sign
            return [(weight, {qubit: token["each"].upper()}) for qubit in range(count)]
        if token["pauli"] == "i":
            self.fail("coefficients must be real, and the identity is a capital I")
        digits = token["qubit"] or token["index"]
        if digits and (len(digits) > 18 or int(digits) >= count):
            self.fail(f"{token['pauli'][:20]} is outside the circuit's qubits, 0 to {count - 1}")
        letter = (token["letter"] or "I").upper()
        return [(sign, {} if letter == "I" else {int(digits): letter})]

    def _times(self, left: list[_Term], right: list[_Term]) -> list[_Term]:
        for ours, others in ((left, right), (right, left)):
            if len(others) > 1:
                self._spend(len(others) * sum(len(letters) + 1 for _, letters in ours))
        self._spend(len(left))
        product = []
        for weight, letters in left:
            for factor, more in right:
                if twice := letters.keys() & more.keys():
                    self.fail(f"a term acts twice on qubit {min(twice)}")
                merged = letters if len(right) == 1 else dict(letters)
                merged.update(more)
                product.append((weight * factor, merged))
        return product

    def _divisor(self, terms: list[_Term]) -> float:
        if any(letters for _, letters in terms):
            self.fail("it divides by an operator")
        if not (value := self.check_finite(sum(weight for weight, _ in terms))):
            self.fail("it divides by zero")
        return value

    def _spend(self, letters: int) -> None:
        self._letters += letters
        if self._letters > MAX_LETTERS:
            self.fail(f"it expands to more than the limit of {MAX_LETTERS:,} letters")

    def _accept(self, symbols: str) -> str | None:
        symbol = self._token["symbol"]
        if symbol is None or symbol not in symbols:
            return None
        self._token = self._token_at(self._token.end())
        return symbol

    def _token_at(self, offset: int) -> re.Match[str]:
        return _TOKEN.match(self._text, offset) or self._unexpected(offset)

    def _unexpected(self, offset: int) -> NoReturn:
        rest = self._text[offset:].lstrip()
        if not rest:
            self.fail("it ends too early" if self._text.strip() else "it is empty")
        hint = ""
        if rest.startswith(","):
            hint = "; the decimal mark is a point"
        elif self._num_qubits is not None and _DENSE.match(rest):
            hint = "; each Pauli letter needs its qubit, as in 'X0 Z3'"
        self.fail(f"unexpected {quoted(rest)} at character {len(self._text) - len(rest) + 1}{hint}")
