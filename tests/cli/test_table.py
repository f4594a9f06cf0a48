import math
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_nmc.cli import table, text
from qiskit_nmc.cli.table import read_claims
from qiskit_nmc.cli.text import InputError

CLEAN = "observable,theta,value,std\nZ0,0.5,-0.25,0.01\n0.5*X0 X1,1.571,1.024,2e-3\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [("Z0", {"theta": 0.5}, -0.25, 0.01), ("0.5*X0 X1", {"theta": 1.571}, 1.024, 0.002)]

SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "capitals": CLEAN.replace(
        "observable,theta,value,std", "Observable, THETA (rad), Value, Std. Err"
    ),
    "empty rows": "\n,,,\n" + CLEAN.replace("\n", "\n \n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "title": "Claimed values\n\n" + CLEAN,
    "title with a quote": '"Figure 4\n' + CLEAN,
    "title in cells": "Figure 4;;;\n" + GERMAN,
    "comments": "# value, std\n" + CLEAN + "# it's \"done\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("0.25", "０．２５"),
    "commented header": "# " + CLEAN,
    "repeated header": CLEAN.replace("\n0.5*", "\nobservable,theta,value,std\n0.5*"),
    "typography": CLEAN.replace("-", "−").replace(",", ",\u00a0"),
    "plus or minus": "observable,theta,value\nZ0,1/2,-0.25 ± 0.01\n0.5*X0 X1,1.571,+1.024+/-0.002",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(write, content):
    rows = read_claims(write("claim.csv", content), ["theta"])
    assert [(row.observable, row.parameters, row.value, row.std) for row in rows] == ROWS


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("value\n0,5\n-0,125", [0.5, -0.125]),
        ("Result\nvalue\n0.5", [0.5]),
        ("# value std\n1.0e-01   2e-2\n  3e-1 2e-2\n", [0.1, 0.3]),
        ("label;value\na;1,234", [1.234]),
        ("label,value\n# 1,0.5\n# a note, at last\n# 2,0.25", [0.5, 0.25]),
        ('label,value\n"# 1",0.5\nb,0.25', [0.5, 0.25]),
        ("observable,value\n# Z0,0.5\n#Z1,0.5\nZ2,0.25", [0.25]),
        ("label,value\n#1,0.5\n#2,0.25", [0.5, 0.25]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_layouts(write, content, values):
    assert [row.value for row in read_claims(write("claim.csv", content))] == values


def test_a_code_page_and_unused_columns_are_announced(write):
    path = write("claim.csv", "label,mitigated,raw,bar\nZürich,0.5,0.3,0.1".encode("cp1252"))
    with pytest.warns(UserWarning) as caught:
        (row,) = read_claims(path, renamed={"value": "Mitigated", "std": "bar"})
    assert (row.label, row.value, row.std) == ("Zürich", 0.5, 0.1)
    assert [str(each.message) for each in caught] == [
        "claim.csv: this is not UTF-8, so the file is read as Windows-1252",
        "claim.csv:1: ignored the column(s) 'raw'",
    ]


def test_columns_that_cannot_change_the_verdict_are_let_through(write):
    path = write("claim.csv", ",theta,value,note\n0,1,0.5,first\n1,2,0.25,second")
    with pytest.warns(UserWarning, match="ignored the column.s. number 1, 'note'"):
        assert [row.value for row in read_claims(path, ["theta"])] == [0.5, 0.25]
    (row,) = read_claims(write("claim.csv", "value,raw\n0.5,0.3"), ignore_others=True)
    assert (row.value, row.std) == (0.5, None)


def test_parameters_that_differ_in_case_stay_apart(write):
    (row,) = read_claims(write("claim.csv", "T,t,sigma,value\n1,2,3,4"), ["t", "T", "sigma"])
    assert (row.parameters, row.std) == ({"T": 1, "t": 2, "sigma": 3}, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": the file is empty"),
        (b"PK\x03\x04", ": .*workbook"),
        (b"value\n\x00\x01\x02", ": .*not plain text"),
        (r"{\rtf1 value\n1}", ": .*not plain text"),
        ("value\n1".encode("utf-16")[:-1], ":2: .*not a number"),
        ("\nZ0,0.5,0.1", ":2: no header"),
        ("label,value\na,0.5\n# 1,0.25", ":3: this may be a row or a comment"),
        ("label,value\n#a,0.5\nb,0.25", ":2: this may be a row or a comment"),
        ("Z0,1\nobservable,value\nZ1,0.5", ":1: .*above the header"),
        ("value\n0.5\nvalue,std\n0.2,0.1", ":2: .*above the header"),
        ("value,spread\n0.5,0.1", ":1: the column 'spread' may hold the errors.*--std-column"),
        ("value,,label\n0.5,0.1,a", ":1: the column number 2 may hold the errors"),
        ("value,std,syst\n0.5,0.1,0.2", ":1: the column 'syst' may hold errors too"),
        ("qubit,value,std\n0,0.5,0.1\n1,0.4,0.1", ":1: the column 'qubit' differs between rows"),
        ("value,label\n1," + "a" * 200_000, ": a cell has over"),
        ("value,std\n", ":1: no rows"),
        ("value,mean\n1,2", ":1: .*mean the same; pick one with --value-column"),
        ("value,std\n0,5,0,1", ":2: .*decimal commas"),
        ("value,std\n0.5,0.1\n\n0.5", ":4: the cell for 'std' is empty"),
        ("value\n0.5 ± 0.1\n0.5", ":3: either every value"),
        ("value,std\n0.5 ± 0.1,0.1", ":2: .*two errors"),
        ("value,std\n0.5,-0.1", ":2: .*negative"),
        ("value\nNaN", ":2: .*'NaN'"),
        ("value\n1e999", ":2: .*too large"),
        ("value\n50%", ":2: .*'%'"),
        ("value\n1/2/2024", ":2: .*not a plain number"),
        ("value\n1 234", ":2: .*without grouping"),
        ("label,value\na,0.5\nb,0.25\nTotal,0.75", ":4: .*a total"),
        ('value,std\n"1,234",0.1', ":2: .*may group thousands"),
        ("value;std\n1.234;0,1", ":2: .*may group thousands"),
        ("value;std\n1.234,5;0,1", ":2: write '1.234,5' without grouping"),
        ('value,label\n1,"a\n2,b\n3,c', ":2: .*quote"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_fault_gets_its_file_and_line(write, content, message):
    with pytest.raises(InputError, match=rf"^claim\.csv{message}"):
        read_claims(write("claim.csv", content))


def test_limits(write, monkeypatch):
    path = write("claim.csv", "value\n1\n2\n3")
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(InputError, match=r":4: .*limit of 2 rows"):
        read_claims(path)
    with path.open("ab") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read_claims(path)


PIECES = [*',;\t\n\r" #|.-e±\0', "value", "std", "theta", "label", "1", "0,5", "1.234", "Z0", "pi"]


@settings(max_examples=300)
@given(
    st.binary()
    | st.builds(
        lambda start, pieces, encoding: (start + "".join(pieces)).encode(encoding),
        st.sampled_from(["", "value\n", "value;std\n", CLEAN, GERMAN]),
        st.lists(st.sampled_from(PIECES)),
        st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    )
)
def test_any_file_gives_finite_numbers_or_a_message(content):
    Path("claim.csv").write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            rows = read_claims(Path("claim.csv"), ["theta"])
        except InputError as error:
            assert str(error).startswith("claim.csv:")
        else:
            assert rows
            assert all(math.isfinite(row.value) and (row.std or 0) >= 0 for row in rows)


@pytest.mark.parametrize(
    "units", ["-,rad,-,-", ",(rad),,", "[-],[deg],[1],[1]", ",rad,1,1", ",°,%,%"]
)
def test_a_row_of_units_is_named_as_such(write, units):
    path = write("a.csv", CLEAN.replace("\n", f"\n{units}\n", 1))
    with pytest.raises(InputError, match=r"a\.csv:2: this row looks like units"):
        read_claims(path, ["theta"])


def test_a_missing_value_is_not_taken_for_a_unit(write):
    with pytest.raises(InputError, match=r"a\.csv:2: the cell for 'value' holds '-', not a number"):
        read_claims(write("a.csv", CLEAN.replace("-0.25", "-")), ["theta"])


def test_a_file_that_mixes_encodings_is_refused_where_a_number_suffers(write):
    content = "label,value\ncafé".encode("cp1252") + ",0.5 ± 0.1\n".encode()
    with pytest.warns(UserWarning, match="not UTF-8"), pytest.raises(InputError, match=r":2: .*Â"):
        read_claims(write("a.csv", content))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32-be", "cp1252"])
@pytest.mark.parametrize("row", ["1", "0.5±0.1", "é,1", "ÄÖÜäöü,1", "€ß½¼°,1", "“a”,0.5·X0 µs"])
def test_the_shortest_files_keep_their_letters(encoding, row):
    assert text.decode(f"value\n{row}".encode(encoding), Path("a.csv")) == f"value\n{row}"
