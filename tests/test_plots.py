from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import Lindbladian, models, plots


@pytest.fixture
def ax():
    yield Figure().subplots()
    pyplot.close("all")


def margins(needed, kind="gates"):
    places = [SimpleNamespace(qubits=qubits, needed=value) for qubits, value in needed.items()]
    return SimpleNamespace(
        margin=SimpleNamespace(**{"gates": [], "links": [], kind: places}, remark="Why not.")
    )


def test_a_result_is_drawn_in_order_of_x_inside_its_band(ax):
    evs = np.array([[3.0, 30], [1, 10], [2, 20]])
    result = PubResult(DataBin(evs=evs, stds=evs / 10, shape=evs.shape))
    assert plots.plot_values([3, 1, 2], result, sigmas=2, label=["a", "b"], ax=ax) is ax
    assert ax.lines[1].get_xydata().tolist() == [[1, 10], [2, 20], [3, 30]]
    band = ax.collections[1].get_paths()[0].vertices
    assert (band[:, 1].min(), band[:, 1].max()) == (8, 36)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]


def test_axes_are_made_when_none_are_given(ax):
    assert plots.plot_values([0, 1], [5, 6]).lines[0].get_ydata().tolist() == [5, 6]


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda ax: plots.plot_values([0, 1], [1, 2, 3], ax=ax), "do not fit"),
        (lambda ax: plots.plot_values([0, 1], [1, 2], label=["a", "b"], ax=ax), "2 labels"),
        (lambda ax: plots.plot_markov_matrix(np.ones((2, 3)), ax=ax), "square"),
        (lambda ax: plots.plot_margins(margins({}), ax=ax), "Why not"),
    ],
)
def test_bad_input_is_named(ax, draw, cause):
    with pytest.raises(ValueError, match=cause):
        draw(ax)


def test_the_predicted_growth_ends_near_the_data(ax):
    history = SimpleNamespace(mean=np.array([1.0, 50, 100]), stds=np.zeros(3))
    plots.plot_particle_growth([0, 1, 1000], history, rate=4, saturation=120, ax=ax)
    (_, start), (time, end) = ax.lines[1].get_xydata()
    assert (ax.get_yscale(), start) == ("log", 1)
    assert end == pytest.approx(np.exp(4 * time)) == pytest.approx(300)
    assert ax.lines[2].get_ydata()[0] == 120


def test_the_gauge_removes_the_negative_rates(ax):
    before, after = plots.plot_gauge(Lindbladian(SparsePauliOp("X"), [("X", [0], 1.0)]))
    assert before.images[0].get_array().min() < -0.1
    assert after.images[0].get_array().min() >= 0
    assert after.get_title() == "Optimal gauge: no negative rates"
    assert before.images[0].get_clim() == after.images[0].get_clim()


def test_margins_are_blue_when_classical_and_black_when_hopeless(ax):
    needed = {(0, 1): 0.5, (1, 2): 3.0, (2, 3): np.inf}
    plots.plot_margins(margins(needed, "links"), positions=[(i, 0) for i in range(4)], ax=ax)
    classical, worst, hopeless = ax.collections[0].get_colors()[:, :3]
    assert (classical.argmax(), worst.argmax(), hopeless.max()) == (2, 0, 0)
    assert ax.collections[0].get_segments()[2].tolist() == [[2, 0], [3, 0]]


@pytest.mark.parametrize(
    "pairs",
    [
        models.links(models.heavy_hex()),
        models.links(models.square(5, 7, periodic=True)),
        [(a + 1, b + 1) for a, b in models.links(models.square(21))],
        models.links(models.chain(30)),
        [(0, 1), (0, 2), (0, 3), (0, 4), (7, 9), (20, -1)],
    ],
)
def test_the_layout_keeps_qubits_apart_and_links_short(ax, pairs):
    plots.plot_margins(margins(dict.fromkeys(pairs, 0.5)), ax=ax)
    points = np.asarray(ax.collections[1].get_offsets())
    apart = np.linalg.norm(points[:, None] - points, axis=2) + 9 * np.eye(len(points))
    assert apart.min() > 0.3
    assert max(np.linalg.norm(a - b) for a, b in ax.collections[0].get_segments()) < 2
