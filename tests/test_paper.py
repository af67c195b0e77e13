"""The baselines and `rtmsphs paper`."""

import json

import numpy as np
import pytest
from matplotlib.image import imread

from rtmsphs import sims
from rtmsphs._learners.exact.devices import Host
from rtmsphs._learners.exact.likelihood import Likelihood
from rtmsphs._learners.exact.rows import Stencil, nodes_at
from rtmsphs._learners.exact.terms import Terms
from rtmsphs._learners.exact.training import tabulate
from rtmsphs.sims._baselines import _ComponentKernel
from rtmsphs.sims._smoothers import loess, savgol
from rtmsphs.tools.commands import main
from rtmsphs.tools.paper import bias, protocol, runs

CASES = [runs.Case(runs.LOESS, "van-der-pol")]


def test_loess_is_a_weighted_quadratic_fit():
    rng = np.random.default_rng(0)
    t, y = np.sort(rng.uniform(0, 5, 30)), rng.standard_normal(30)
    distance = np.abs(t - t[12])
    weights = np.clip(1 - (distance / np.sort(distance)[9]) ** 3, 0, None) ** 3
    _, slope, value = np.polyfit(t - t[12], y, 2, w=np.sqrt(weights))
    np.testing.assert_allclose([(matrix @ y)[12] for matrix in loess(t, 9)], [value, slope])


def test_savitzky_golay_is_exact_on_a_cubic():
    t = np.linspace(0, 3, 20)
    np.testing.assert_allclose([matrix @ t**3 for matrix in savgol(t, 7)], [t**3, 3 * t**2], atol=1e-9)


def test_ode_kernel_gradient_equals_finite_differences():
    structure = sims.duffing().structure
    X, blocks = tabulate(Stencil(structure, "ab2", False), [protocol.data("duffing", 0.05, 0, samples=20)])
    terms = Terms(structure, blocks, lambda values: nodes_at(structure, values, X))
    loss = Likelihood(_ComponentKernel(terms), terms, Host())
    theta = loss.starts()[0] + np.linspace(-0.3, 0.3, len(loss.bounds))
    differences = [(loss(theta + e)[0] - loss(theta - e)[0]) / 2e-5 for e in 1e-5 * np.eye(len(theta))]
    np.testing.assert_allclose(loss(theta)[1], differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("baseline", "option"), [(sims.MultistepODE, "ab3"), (sims.SmoothedPHS, "loess"), (sims.SmoothedPHS, "savgol")]
)
def test_baseline_learns_the_drift_from_good_data(baseline, option):
    plant, t = sims.mass_spring(damping=0.2), np.linspace(0, 12, 70)
    X = plant.trajectory([1.0, 0.0], t, lambda s: np.cos(1.5 * s))
    noisy = X + 0.003 * np.random.default_rng(0).standard_normal(X.shape)
    model = baseline(plant.structure, noisy, t, np.cos(1.5 * t), option)
    drift, true = model.drift(X), plant.drift(X).mean
    assert np.linalg.norm(drift.mean - true) < 0.05 * np.linalg.norm(true) and 0 < drift.std.max() < 0.06
    with pytest.raises(ValueError, match="distinct times"):
        baseline(plant.structure, noisy, t.round(), t, option)


@pytest.mark.parametrize("scheme", ["ab1", "am4"])
def test_bias_falls_with_the_step_as_predicted_and_not_with_more_data(scheme):
    measured = bias.of_scheme(scheme)
    assert measured.slope == pytest.approx(2 * measured.order, abs=0.3)
    assert measured.by_count[-1] > 0.5 * measured.by_count[0]


def test_interrupted_study_resumes_without_repeating_runs(tmp_path, monkeypatch):
    journal, measure, calls = tmp_path / "runs.jsonl", runs.measure, []

    def interrupted(case, seed):
        calls.append(seed)
        if calls == [0, 1]:
            raise KeyboardInterrupt
        return measure(case, seed)

    monkeypatch.setattr(runs, "measure", interrupted)
    with pytest.raises(KeyboardInterrupt):
        runs.collect(journal, 2, 1, None, CASES)
    with journal.open("a") as file:
        file.write('{"case": {"meth')
    resumed, again = (runs.collect(journal, 2, 1, None, CASES)[CASES[0]] for _ in range(2))
    assert calls == [0, 1, 1] and len(set(resumed.drift_mse)) == 2
    np.testing.assert_array_equal(again, resumed)


@pytest.mark.extras
def test_dask_cluster_computes_the_same_runs(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "processes": False}
    # Even without a dashboard the scheduler opens a port for health checks, by default a fixed one.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        remote = runs.collect(tmp_path / "remote", 1, 1, cluster.scheduler_address, CASES)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] >= 1
    np.testing.assert_allclose(
        remote[CASES[0]], runs.collect(tmp_path / "local", 1, 1, None, CASES)[CASES[0]], rtol=1e-3
    )


def test_command_reports_the_runs_in_its_folder(tmp_path, monkeypatch, capsys):
    scores = [runs.Scores(0.25 + seed, 0.002, 1.3e-5, 6.0, 2.0 + seed, 0.9)._asdict() for seed in range(2)]
    entries = [{"case": case._asdict(), "seed": s, "scores": scores[s]} for case in runs.CASES for s in range(2)]
    (tmp_path / "runs.jsonl").write_text("\n".join(map(json.dumps, entries)))
    monkeypatch.setattr(bias, "SCHEMES", ["ab2"])
    assert main(["paper", "--out", str(tmp_path), "--runs", "2"]) == 0
    printed, errors = capsys.readouterr()
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert tables in printed and not errors
    for cell in ("0.00200 (0.00300)", "2.5 [2.25, 2.75]", "0.75 ± 6.4", "1.16 [0.847, 1.42]", "| Estimator"):
        assert cell in tables
    assert [imread(path).std() > 0.05 for path in tmp_path.glob("*.png")] == [True] * 7
    (tmp_path / "proposition-1-bias.png").write_text("Mine")  # It is checked last, so all the others pass as ours.
    assert main(["paper", "--out", str(tmp_path), "--runs", "2"]) == 1
    assert "proposition-1-bias.png would be overwritten" in capsys.readouterr().err
