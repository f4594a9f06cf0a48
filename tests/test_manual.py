"""Holds the manual to the code: its samples run, and its signatures, keys and links are real."""

import ast
import doctest
import inspect
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot
from qiskit.circuit import Parameter

import qiskit_nmc
from qiskit_nmc import NMCEstimator, NMCSampler, PrecisionWarning, errors, models
from qiskit_nmc.claims import Assessment
from qiskit_nmc.claims.certificate import make_certificate
from qiskit_nmc.planner import table

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = sorted(ROOT.glob("tutorials/*.py"))
ALIASES = {"EstimatorV2": "NMCEstimator", "SamplerV2": "NMCSampler"}


def public_objects():
    """By their path from the package."""
    found = {
        "claims.Assessment": Assessment,
        "claims.certificate.make_certificate": make_certificate,
    }
    for name in sorted(set(qiskit_nmc.__all__) - set(ALIASES)):
        thing = getattr(qiskit_nmc, name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{each}": getattr(thing, each) for each in thing.__all__}
        else:
            found[name] = thing
    for name, error in inspect.getmembers(errors, inspect.isclass):
        if name not in found:
            found[f"errors.{name}"] = error
    for path, owner in list(found.items()):
        for name in vars(owner) if inspect.isclass(owner) else ():
            is_ours = not name.startswith("_") and name != "validate_parameter"  # Qiskit's hook
            if is_ours and inspect.isroutine(getattr(owner, name)):
                found[f"{path}.{name}"] = getattr(owner, name)
    return found


PUBLIC = public_objects()
CALLABLES = (
    {  # a bare `run` or `from_backend` is the estimator's
        ".".join(path.split(".")[-2 if re.search(r"(Gradient|Sampler)\.", path) else -1 :]): thing
        for path, thing in PUBLIC.items()
        if getattr(thing, "__module__", "") != errors.__name__
    }
    | {alias: PUBLIC[name] for alias, name in ALIASES.items()}
)


def read(path):
    return path.read_text(encoding="utf-8")


def page_name(page):
    return str(page.relative_to(ROOT))


def samples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", read(page))


def run_script(script, folder):
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("tutorial", TUTORIALS, ids=lambda p: p.name)
def test_tutorial(tutorial, tmp_path):
    if "samplomatic" in read(tutorial):
        pytest.importorskip("samplomatic", "0.21")  # it needs Qiskit 2.3
    run_script(tutorial, tmp_path)


@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=page_name)
def test_samples(page, tmp_path):
    script = tmp_path / "samples.py"
    script.write_text("\n".join(samples(page)), encoding="utf-8")
    run_script(script, tmp_path)


def test_links_lead_somewhere():
    """In a checkout. Building the site also checks the headings that they name."""
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", read(page)):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_citation_is_of_this_release():
    assert f"\nversion: {qiskit_nmc.__version__}\n" in read(ROOT / "CITATION.cff")


# The reference


def parameters(thing):
    return [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]


def section(thing, title):
    found = re.search(rf"(?m)^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(thing))
    assert found, f"the docstring has no section {title}"
    return found[1]


@pytest.mark.parametrize("path", PUBLIC)
def test_each_public_name_is_in_the_reference(path):
    text = "".join(map(read, ROOT.glob("docs/reference/api/*.md")))
    listed = dict(re.findall(r"(?m)^\.\. auto\w+:: qiskit_nmc\.(\S+)(?:\n +:members:(.*))?", text))
    owner, _, name = path.rpartition(".")
    with_members = re.search(rf"qiskit_nmc\.{owner}\n +:members:", text)
    assert path in listed or (with_members and (not listed[owner] or name in listed[owner]))


@pytest.mark.parametrize("name", CALLABLES)
def test_each_docstring_has_the_arguments_the_result_and_the_errors(name):
    thing = CALLABLES[name]
    described = section(thing, "Attributes" if thing is Assessment else "Args")
    assert re.findall(r"(?m)^    (\w+): ", described) == [each.name for each in parameters(thing)]
    # Sphinx would read the text before a colon as the result's type.
    assert inspect.isclass(thing) or ":" not in section(thing, "Returns").splitlines()[0]
    assert thing is Assessment or section(thing, "Raises")


@pytest.mark.parametrize("path", PUBLIC)
def test_each_docstring_has_an_example_that_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, report = section(PUBLIC[path], "Example"), []
    example = doctest.DocTestParser().get_doctest(text, {}, path, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, attempted = runner.run(example, out=report.append)
    pyplot.close("all")
    assert attempted and not failed, "".join(report)


def test_every_metadata_key_is_documented():
    circuit = models.kicked_ising(models.square(4), Parameter("angle"), 4, zz_angle=0.7)
    sweep, bell = (circuit, "Z" * 16, [[0.4], [0.5]]), (models.bell_pairs(2), "ZZ")
    runs = [(bell, {"method": method}) for method in table.methods()]
    runs += [(sweep, {"cutoff": 0.01}), (sweep, {"max_bond": 2}), (sweep, {"method": "aer"})]
    results = [NMCEstimator(seed=1, **keywords).run([pub]).result()[0] for pub, keywords in runs]
    deep = models.kicked_ising(models.square(6), 0.7, 12, zz_angle=0.7), "Z".rjust(36, "I")
    with pytest.warns(PrecisionWarning):
        results += (
            NMCEstimator(method="pauli", max_seconds=0.5).run([deep], precision=1e-9).result()
        )
    given = {key for result in results for key in result.metadata}
    documented = set(re.findall(r"(?m)^\| `(\w+)` \|", read(ROOT / "docs/reference/results.md")))
    assert "advice" in given and given <= documented


def test_so_is_every_key_of_the_sampler():
    bell = models.bell_pairs(2, phase=0)
    bell.measure_all()
    samplers = [NMCSampler(method=method) for method in table.sampling_methods()]
    given = {key for each in samplers for key in each.run([bell]).result()[0].metadata}
    text = read(ROOT / "docs/how-to/sampling.md") + read(ROOT / "docs/reference/api/sampler.md")
    assert "distance" in given and given <= set(re.findall(r"`(\w+)`", text))


# Signatures

_NOT_OURS = r"(?<!NoiseModel\.)(?<![\w-])"
_MENTION = re.compile(rf"{_NOT_OURS}({'|'.join(CALLABLES)})(?=\()")


def mentions(text):
    """Each public name that brackets follow, with what they hold, outside the code that is run."""
    text = re.sub(r"(?ms)^```python\n.*?^```", "", text)
    text = re.sub(r"(?m)^ *(>>>|\.\.\.) .*", "", text)
    for match in _MENTION.finditer(text):
        depth = 0
        for end in range(match.end(), len(text)):
            depth += {"(": 1, ")": -1}.get(text[end], 0)
            if not depth:
                break
        yield match[1], text[match.end() + 1 : end]


def is_right(name, arguments):
    """A signature must be the code's, whole. A call, which has a value or `...`, must fit it."""
    real = parameters(CALLABLES[name])
    scope = {"π": math.pi, "math": math}
    try:
        exec(f"def printed({arguments}): pass", scope)
    except (SyntaxError, NameError):
        call = ast.parse(f"f({arguments})", mode="eval").body
        given = [each for each in call.args if ast.unparse(each) != "..."]
        signature = inspect.Signature(real)
        bind = signature.bind if given == call.args else signature.bind_partial
        try:
            bind(*given, **{each.arg: None for each in call.keywords if each.arg})
        except TypeError:
            return False
        return True
    printed = parameters(scope["printed"])
    return printed == [each.replace(annotation=each.empty) for each in real]


def wrong_signatures(text):
    return [f"{name}({held})" for name, held in mentions(text) if not is_right(name, held)]


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_printed_signatures_are_those_of_the_code(page):
    assert wrong_signatures(read(page)) == []


def test_so_are_those_in_docstrings():
    assert wrong_signatures("\n".join(map(inspect.getdoc, PUBLIC.values()))) == []


@pytest.mark.parametrize(
    ("printed", "is_wrong"),
    [
        ("bell_pairs(num_qubits, pairs=None, *, phase=π/4)", False),
        ("bell_pairs(num_qubits, pairs=None, *, phase=π/2)", True),
        ("bell_pairs(num_qubits, pairs=None)", True),
        ("bell_pairs(n, pairs, phase=π/4)", True),
        ('tfim(lattice, J=0.5, h=1, gamma=0, noise="paper", disorder=0, seed=None)', True),
        ('tfim(lattice, *, J=0.5, h=1, gamma=0, noise="paper", disorder=0, seed=None)', False),
        ("tfim(..., gamma=1)", False),
        ("tfim(..., rate=1)", True),
        ("chain(8, periodic=True)", False),
        ("chain(8, True)", True),
    ],
)
def test_a_wrong_signature_is_found(printed, is_wrong):
    assert wrong_signatures(f"| `models.{printed}` | text |") == [printed] * is_wrong
