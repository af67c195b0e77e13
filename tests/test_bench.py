import importlib.util
import json
import sys

import numba
import numpy as np
import pytest

from rtmsphs.sims import duffing, six_joint_arm
from rtmsphs.tools import benchmarks
from rtmsphs.tools.benchmarks.arms import real_arms
from rtmsphs.tools.benchmarks.frame import Figure, Settings, Table
from rtmsphs.tools.benchmarks.learning import sindy, spikes
from rtmsphs.tools.benchmarks.recorded import recordings
from rtmsphs.tools.benchmarks.rigs import streams
from rtmsphs.tools.benchmarks.speed import kernel, soak
from rtmsphs.tools.commands import main
from rtmsphs.tools.paper import protocol


def test_a_table_prints_as_markdown_and_marks_what_it_missed():
    rows = [["a|b", Figure(2.5e-4, at_most=0.05), None], [20000, Figure(3, 0.5, 2), 99.95]]
    assert str(Table("Title", ["What", "Error", "%"], rows, ["A note."])).splitlines() == [
        "### Title",
        "",
        "| What   | Error               | %     |",
        "| ------ | ------------------- | ----- |",
        "| a\\|b   | 2.5e-4 (≤ 0.05)     |       |",
        "| 20,000 | 3 (0.5 to 2) MISSED | 99.95 |",
        "",
        "A note.",
    ]


def test_a_narrow_miss_shows_its_digits():
    assert str(Figure(0.044712, at_most=0.04468)) == "0.044712 (≤ 0.04468) MISSED"


def test_a_figure_that_is_not_a_number_misses_its_target_and_is_valid_json():
    data = json.loads(json.dumps(Table("", ["x"], [[Figure(np.nan, at_most=1)]]).as_json(), allow_nan=False))
    assert data["met"] is False
    assert data["rows"] == [{"x": {"value": None, "at_least": None, "at_most": 1, "met": False}}]


def test_each_case_gets_its_own_seeds_in_order():
    assert Settings().over_seeds(pow, [(2,), (3,)], 3, "") == {(2,): [1, 2, 4], (3,): [1, 3, 9]}


def test_every_listed_benchmark_has_a_module():
    assert all(importlib.util.find_spec(module, benchmarks.__name__) for module in benchmarks.MODULES.values())


def test_a_benchmark_that_lacks_something_says_how_to_get_it_and_the_rest_go_on(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "filterpy.kalman", None)
    monkeypatch.setattr(spikes, "CELLS", [("duffing", 0.05)])
    assert main(["bench", "speed", "recordings", "spikes", "--quick", "--json", "--jobs", "1"]) == 0
    tables = json.loads(capsys.readouterr().out)["benchmarks"]
    assert "pip install 'rtmsphs[bench]'" in tables["speed"]["notes"][0]
    assert "--data" in tables["recordings"]["notes"][0]
    (row,) = tables["spikes"]["rows"]
    assert row["Spiked / clean"]["value"] == pytest.approx(row["Spiked"] / row["Clean"])


def test_an_unknown_name_lists_the_known_ones(capsys):
    assert main(["bench", "acuracy"]) == 1
    assert "'accuracy'" in capsys.readouterr().err


def test_two_samples_in_a_hundred_are_spiked_by_fifty_deviations():
    clean = protocol.data("duffing", 0.1, seed=0)
    change = spikes.spiked(clean, 0.1, seed=0).X - clean.X
    np.testing.assert_allclose(np.abs(change[change != 0]), [5, 5])


def test_a_driven_stream_obeys_the_plant_under_the_input_that_it_reports():
    X, t, U = streams.driven(duffing(), 0.001 * np.arange(3000), seed=0)
    expected = duffing().drift(X).mean + U * [0, 1]
    np.testing.assert_allclose(np.gradient(X, t, axis=0)[1:-1], expected[1:-1], atol=1e-3)


def test_a_soak_block_is_a_tenth_of_the_run_and_its_bursts_join_at_rest():
    motions = soak.bursts(0.1)
    assert sum(len(X) for X, _ in soak.block(motions, np.random.default_rng(0))) * 0.1 == 1000
    assert all(np.abs(X[[0, -1]]).max() < soak.NOISE / 1000 and X.std() > 0.1 for X, _, _ in motions)


def test_angle_errors_are_taken_the_short_way_round():
    assert recordings._rms(np.array([2 * np.pi - 0.1, 0.1])) == pytest.approx(0.1)


def test_the_textbook_fit_is_exact_on_a_coupled_wrist_only_once_it_is_told():
    pytest.importorskip("pinocchio")
    arm, wrist = six_joint_arm(), np.array([0, 0, 0, 0, 1, 1])

    def motion(seed):
        q, v, a = np.random.default_rng(seed).normal(size=(3, 200, 6))
        shared = 0.1 * a @ wrist + 0.5 * v @ wrist + np.sign(v @ wrist)
        noise = np.random.default_rng(seed + 2).normal(0, 1e-5, q.shape)
        return real_arms.Motion(None, q, v, a, 0.2 * a + np.outer(shared, wrist) + noise)

    train, test = motion(0), motion(1)
    np.testing.assert_allclose(real_arms.textbook(arm.urdf, train, test, [wrist]), test.u, atol=1e-3)
    assert np.std(real_arms.textbook(arm.urdf, train, test) - test.u) > 0.1


def test_pysindy_finds_the_linear_plant():
    pytest.importorskip("pysindy")
    assert sindy.best_error("mass-spring", 0.01, seed=0) < 1e-4


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="it inspects compiled code")
def test_the_kernel_checks_notice_an_allocation_and_a_loop_that_cannot_vectorise():
    @numba.njit
    def recurrence(x):
        out = np.ones(len(x))
        for i in range(1, len(x)):
            out[i] = out[i - 1] * x[i]
        return out[-1]

    x = np.ones(1000)
    recurrence(x)
    assert kernel.peak_bytes(recurrence, x) >= x.nbytes
    assert kernel.vector_width(recurrence, x) == 1
