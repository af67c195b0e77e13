"""The plots draw what the model says, on the axes they are given."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import rtmsphs as rt
from rtmsphs.sims import duffing, mass_spring, plot_energy, plot_innovations, plot_phase

X = np.array([[-1.0, -2.0], [1.0, 2.0]])


@pytest.fixture
def ax():
    return Figure().subplots()


def test_energy_is_drawn_with_its_band_beside_the_truth(ax):
    class Unsure(rt.System):
        def hamiltonian(self, X):
            return rt.Gaussian(super().hamiltonian(X).mean, np.full(len(X), 0.25))

    model = Unsure(mass_spring().structure, lambda x: x @ x / 2)
    assert plot_energy(model, X, ax, truth=duffing()) is ax
    (q, learned), (_, true) = (line.get_data() for line in ax.lines)
    assert_allclose(learned, q**2 / 2)
    assert_allclose(true, q**2 / 2 + 5 * q**4 / 4)
    at, edge = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(np.abs(edge - at**2 / 2), 1.96 * 0.5)


def test_streamlines_of_a_lossless_spring_are_circles(ax):
    assert plot_phase(mass_spring(), X, ax) is ax
    radii = [np.hypot(*line.T) for line in ax.collections[0].get_segments()]
    assert len(radii) > 5
    assert max(map(np.ptp, radii)) < 0.02


def test_innovations_are_drawn_alike_from_a_batch_and_from_a_list(ax):
    size, outlier = np.array([1.0, 40.0, 0.5]), np.array([False, True, False])
    for given in (rt.Observation(True, size, outlier), [*map(rt.Observation, [True] * 3, size, outlier)]):
        ax.clear()
        usual, spikes, _ = plot_innovations(given, [5, 6, 7], ax).lines
        assert usual.get_xydata().tolist() == [[5, 1], [7, 0.5]]
        assert spikes.get_xydata().tolist() == [[6, 40]]


def test_names_are_drawn_as_plain_text(ax):
    plot_phase(mass_spring(), X, ax, names=[r"$\notacommand$", "\x1b[31mv"])
    ax.figure.savefig(io.BytesIO())
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\notacommand$", r"\x1b[31mv")
