"""A function of time gives its right area, however narrow its pulses, or is refused."""

import math
from functools import partial
from math import exp, fmod

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from scipy import signal, stats
from scipy.interpolate import PchipInterpolator, interp1d
from scipy.special import erf

from qiskit_nmc import Lindbladian
from qiskit_nmc.lindblad.functions.sampling import fit_waveform
from tests.open_systems.models import LOWER, estimate, evolved

X = SparsePauliOp("X")
ROOT_PI = math.sqrt(math.pi)


class Pulse:
    def __init__(self, a, w):
        self.third, self.w = a / 3, w

    def envelope(self, x):
        return math.exp(-x * x) / ROOT_PI

    def __call__(self, t):
        return self.envelope((t - 3 * self.third) / self.w) / self.w


def piecewise(t, a, w):
    if t < a:
        return 0.0
    t -= a
    for height in (0.25, 0.75):
        if t < w:
            return height / w
        t -= w
    return 0


def held(a, w):
    return qutip.coefficient(np.array([0, 1 / w, 0, 0]), tlist=np.array([0, a, a + w, 1]), order=0)


def triangle(a, w):
    return [0, a - w, a, a + w, 1], [0, 0, 1 / w, 0, 0]


def of(function):
    """The time of the pulse is no number that the function holds."""
    return lambda a, w: partial(function, b=a / 7, w=w)


# Each makes a pulse of area 1 and of about the width w, near the time a.
PULSES = {
    "square": of(lambda t, b, w: (abs(t - 7 * b) < w / 2) / w),
    "chained": of(lambda t, b, w: 1 / w if 7 * b <= t < 7 * b + w else 0),
    "where": of(lambda t, b, w: np.where((t > 7 * b) & ~(t > 7 * b + w), 1 / w, 0)),
    "steps": of(lambda t, b, w: (np.heaviside(t - 7 * b, 0) - np.heaviside(t - 7 * b - w, 0)) / w),
    "Gaussian": of(lambda t, b, w: np.exp(-(((np.asarray(t) - 7 * b) / w) ** 2)) / w / ROOT_PI),
    "math": of(lambda t, b, w: float(exp(-(t - 7 * b) * (t - 7 * b) / w**2)) / w / ROOT_PI),
    "sech": of(lambda t, b, w: 0.5 / w / np.cosh((t - 7 * b) / w) ** 2),
    "erf": of(lambda t, b, w: (erf((t - 7 * b) / w + 2) - erf((t - 7 * b) / w)) / 4 / w),
    "tanh": of(lambda t, b, w: (np.tanh((t - 7 * b) / w + 4) - np.tanh((t - 7 * b) / w)) / 8 / w),
    "clipped": of(lambda t, b, w: np.clip(1 - abs(t - 7 * b) / w, 0, None) / w),
    "max": of(lambda t, b, w: max(0, 1 - abs(t - 7 * b) / w) / w),
    "array": of(lambda t, b, w: (abs(t - b * np.arange(4, 8)) < w).sum() / 8 / w),
    "isclose": of(lambda t, b, w: np.isclose(t, 7 * b, rtol=0, atol=w / 2) / w),
    "branches": lambda a, w: lambda t: piecewise(t / 3, a / 3, w / 3) / 3,
    "object": Pulse,
    "method": lambda a, w: Pulse(a, w).__call__,
    "vectorised": lambda a, w: np.vectorize(Pulse(a, w)),
    "np.interp": lambda a, w: lambda t: np.interp(t, *triangle(a, w)),
    "wrapped": lambda a, w: partial(lambda f, t: f(t / 2) / 2, interp1d(*triangle(a / 2, w / 2))),
    "Pchip": lambda a, w: PchipInterpolator(*triangle(a, w)),
    "QuTiP's array": held,
    "QuTiP's sum": lambda a, w: held(a, w) * qutip.coefficient(lambda t: 1 + 0 * t),
    "QuTiP's function": lambda a, w: qutip.coefficient(piecewise, args={"a": a, "w": w}),
}


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("is_on_a_wave", [False, True])
def test_a_narrow_pulse_has_its_area(name, is_on_a_wave):
    rng = np.random.default_rng([is_on_a_wave, *name.encode()])
    pulse = PULSES[name](rng.uniform(0.1, 0.9), 10 ** rng.uniform(-9, -5))
    if is_on_a_wave:
        waveform, area = fit_waveform(lambda t: np.cos(9 * t) + pulse(t), 1, "f"), math.sin(9) / 9
    else:
        waveform, area = fit_waveform(pulse, 1, "f"), 0
    assert waveform.integral(1) == pytest.approx(area + 1, abs=1e-6)
    assert waveform.error(1) < 1e-5 and len(waveform.lengths) < 300


TRAINS = {
    "remainder": lambda t, p, w: (abs(t % p - p / 2) < w / 2) / w,
    "fmod": lambda t, p, w: 1 / w if p / 2 < fmod(t, p) < p / 2 + w else 0,
    "counted": lambda t, p, w: (abs(t - (int(t / p) + 0.5) * p) < w / 2) / w,
    "rounded": lambda t, p, w: (abs(t / p - 0.5 - np.round(t / p - 0.5)) < w / p / 2) / w,
    "a wave's zeros": lambda t, p, w: (abs(math.cos(math.pi * t / p)) < math.pi * w / p / 2) / w,
    "Gaussians": lambda t, p, w: np.exp(-(((t % p - p / 2) / w) ** 2)) / w / ROOT_PI,
}


@pytest.mark.parametrize("name", TRAINS)
def test_no_pulse_of_a_train_is_lost(name):
    waveform = fit_waveform(partial(TRAINS[name], p=1 / 37.2, w=1e-8), 1, "f")
    np.testing.assert_allclose(waveform.integral(np.arange(38) / 37.2), range(38), atol=1e-5)
    assert not waveform.is_sampled


def test_a_train_of_pi_pulses():
    model = Lindbladian([(X, lambda t: np.pi / 40 * (abs(t % 2e5 - 1e5) < 10))])
    counts = np.arange(1, 10)
    result = estimate(evolved(QuantumCircuit(1), model, Parameter("t")), "Z", 2e5 * counts)
    np.testing.assert_allclose(result.data.evs.ravel(), (-1.0) ** counts, atol=1e-8)


def test_one_sample_of_a_long_array():
    times, samples = np.linspace(0, 1e-3, 100_001), np.zeros(100_001)
    samples[50_007] = 1e8
    waveform = fit_waveform(qutip.coefficient(samples, tlist=times, order=0), 1e-3, "f")
    assert len(waveform.lengths) == 3 and waveform.integral(1e-3) == pytest.approx(1)


def test_a_narrow_pulse_of_decay():
    circuit, span = QuantumCircuit(1), 1e-3
    circuit.x(0)
    model = Lindbladian(0 * X, [(LOWER, [0], lambda t: 1e8 * (abs(t - span / 2) < 5e-9))])
    assert estimate(evolved(circuit, model, span), "Z").data.evs == pytest.approx(1 - 2 / math.e)


def opaque(function):
    """As compiled code would, it takes only plain numbers."""
    return lambda t: function(np.atleast_1d(t).astype(float)).reshape(np.shape(t))


UNTRACEABLE = {
    "a train": (opaque(lambda t: 2.5e5 * (abs(t % 0.0201 - 0.03 / 3.1) < 2e-6)), 50),
    "a lone pulse": (opaque(lambda t: 1e6 * (abs(3 * t - 1.3) < 1.5e-6)), 1),
    "a square wave": (lambda t: 5e5 * (1 + signal.square(20 * np.pi * t - 1, 1e-5)), 10),
    "a density": (lambda t: stats.norm.pdf(t, 0.4, 1e-6), 1),
    "a smooth function": (opaque(np.cos), math.sin(1)),
}


@pytest.mark.parametrize("name", UNTRACEABLE)
def test_the_grid_follows_what_cannot_be_traced(name):
    function, area = UNTRACEABLE[name]
    waveform = fit_waveform(function, 1, "f")
    assert waveform.is_sampled and waveform.integral(1) == pytest.approx(area, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (opaque(lambda t: 1e9 * (abs(3 * t - 1.3) < 1e-9)), "one value at all"),
        (opaque(lambda t: 1e9 * (abs(t % 0.1 - 0.05) < 1e-9)), "pulse only 2e-09 long"),
        (lambda t, end=1: np.sin(t) + stats.norm.pdf(t, end / 3, 1e-10), "pulse only"),
    ],
)
def test_what_cannot_be_known_is_refused(function, message):
    with pytest.raises(ValueError, match=f"{message}.* SciPy interpolant"):
        fit_waveform(function, 1, "f")


@pytest.mark.parametrize("function", [lambda t: 0.2, lambda t: 0 * math.cos(t), Pulse(50, 1)])
def test_a_traced_constant_is_known(function):
    waveform = fit_waveform(function, 1, "f")
    assert not waveform.is_sampled and waveform.coefficients.shape == (1, 1)
