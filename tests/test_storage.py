import copy
import errno
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs._saving import archive
from rtmsphs.sims import duffing
from rtmsphs.tools.paper import protocol

J, HYPER = [[0, 1], [-1, 0]], rt.Hyper(1.5, 3.0, 0.02)
CONSTANT = rt.Structure(J=J, R=[[0, 0], [0, 0.5]], G=[0, 1])
FUNCTIONS = duffing().structure
DRY = rt.Structure.mechanical(friction="coulomb", angles=[0], params={"gain": rt.Parameter(0.8, 0.5, lower=0)})
DATA = protocol.data("duffing", 0.02, seed=0, samples=240, jitter=0.01)
MAKERS = {
    "functions": lambda: rt.Estimator(FUNCTIONS, inputs="sampled"),
    "constant": lambda: rt.Estimator(CONSTANT, anchors=[([0, 0], 1.0), ([1, 0], 2.75)], noise=0.02),
    "mechanical": lambda: rt.Estimator(DRY, forgetting=30.0, input_delay="learn"),
    "untuned": lambda: rt.Estimator(CONSTANT, hyper=HYPER, tuning="off", input_delay=0.1),
    "exact": lambda: rt.ExactEstimator(FUNCTIONS, hyper=HYPER, inputs="sampled"),
    "exact-window": lambda: rt.ExactEstimator(CONSTANT, hyper=HYPER, scheme="am3", window=20),
}


def fed(estimator, start=0, stop=None):
    estimator.observe_many(*(column[start:stop] for column in DATA))
    return estimator


def answers(estimator):
    X = DATA.X[::40]
    posteriors = [estimator.hamiltonian(X), estimator.drift(X), estimator.state, *estimator.params.values()]
    numbers = [part for posterior in posteriors for part in (posterior.mean, posterior.cov)]
    return np.concatenate([np.ravel(a) for a in (*numbers, *vars(estimator.hyper).values(), estimator.samples)])


def reloaded(estimator, path):
    estimator.save(path)
    return rt.load(path, FUNCTIONS if estimator.structure is FUNCTIONS else None)


def rewrite(path, change):
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    index = json.loads(members["rtmsphs.json"])
    change(index, members)
    with zipfile.ZipFile(path, "w") as file:
        for name, content in (members | {"rtmsphs.json": json.dumps(index)}).items():
            file.writestr(name, content)


@pytest.fixture
def saved(tmp_path):
    fed(MAKERS["untuned"](), stop=20).save(tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.parametrize("name", MAKERS)
def test_a_run_that_is_saved_and_loaded_again_and_again_equals_the_unbroken_one(name, tmp_path):
    resumed, start = MAKERS[name](), 0
    for stop in (0, 1, 2, 7, 33, 100, 170, 240):
        resumed, start = reloaded(fed(resumed, start, stop), tmp_path / "model"), stop
    assert type(resumed) is type(MAKERS[name]())
    np.testing.assert_array_equal(answers(resumed), answers(fed(MAKERS[name]())))


@pytest.mark.parametrize("name", ["mechanical", "exact"])
def test_an_episode_that_ended_before_saving_stays_ended(name, tmp_path):
    estimator = fed(MAKERS[name](), stop=30)
    estimator.new_episode()
    resumed = reloaded(estimator, tmp_path / "model")
    np.testing.assert_array_equal(answers(fed(resumed, stop=10)), answers(fed(estimator, stop=10)))


def test_a_loaded_estimator_keeps_its_clock_and_its_health(tmp_path):
    estimator = fed(MAKERS["functions"](), stop=60)
    resumed = reloaded(estimator, tmp_path / "model")
    assert str(resumed.health()) == str(estimator.health())
    with pytest.raises(ValueError, match="before"):
        resumed.observe([0, 0], 0.0, 0.0)


@pytest.mark.parametrize("name", ["functions", "mechanical", "exact"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e))], ids=["deepcopy", "pickle"])
def test_a_copy_is_independent_and_continues_as_the_original(name, clone):
    original = fed(MAKERS[name](), stop=40)
    before, twin = answers(original), fed(clone(original), 40, 90)
    np.testing.assert_array_equal(answers(original), before)
    np.testing.assert_array_equal(answers(twin), answers(fed(original, 40, 90)))


def test_an_estimator_that_tunes_in_the_background_can_be_saved_and_copied_at_any_sample(tmp_path):
    estimator = rt.Estimator(CONSTANT, tuning="background")
    for start in range(0, 100, 20):
        fed(estimator, start, start + 20)
        for twin in (copy.deepcopy(estimator), reloaded(estimator, tmp_path / "model")):
            assert fed(twin, start + 20, start + 25).samples == start + 25
            assert np.isfinite(answers(twin)).all()


def test_estimators_pass_through_joblib_and_back():
    def finish(estimator, rest):
        estimator.observe_many(*rest)
        return estimator

    estimators, rest = [fed(MAKERS[name](), stop=40) for name in ("functions", "exact")], [a[40:80] for a in DATA]
    # With max_nbytes=0 every array reaches the worker as a read-only memory map, as large ones always do.
    returned = joblib.Parallel(2, max_nbytes=0)(joblib.delayed(finish)(e, rest) for e in estimators)
    for theirs, ours in zip(returned, estimators, strict=True):
        np.testing.assert_allclose(answers(theirs), answers(finish(ours, rest)), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", sorted(path.stem for path in Path(__file__).with_name("fixtures").glob("*.rtm")))
def test_files_of_earlier_releases_open_and_go_on_learning(name):
    path = Path(__file__).with_name("fixtures") / f"{name}.rtm"
    estimator, expected = rt.load(path), json.loads(path.with_suffix(".json").read_text())
    energy = estimator.hamiltonian(expected["points"])
    np.testing.assert_allclose([energy.mean, energy.std], [expected["mean"], expected["std"]], rtol=1e-6)
    assert estimator.observe(*expected["next"]).accepted
    assert estimator.samples == expected["samples"] + 1


@pytest.mark.parametrize("name", ["estimator-v1", "estimator-v2"])
def test_a_file_with_no_validator_gains_one_and_goes_through_retunes(name, tmp_path):
    path = Path(__file__).with_name("fixtures") / f"{name}.rtm"
    estimator, t = rt.load(path), 0.1 * np.arange(200)
    assert np.isnan(estimator.health().error)
    estimator.new_episode()
    X = np.random.default_rng(1).normal(duffing().trajectory([1, 0], t, np.cos), 0.01)
    estimator.observe_many(X, t, np.cos(t))
    assert estimator.health().error < 0.05 and estimator.params["gain"].mean == pytest.approx(1, rel=0.02)
    estimator.save(tmp_path / "model")
    assert rt.load(tmp_path / "model").health() == estimator.health()


def test_a_tree_comes_back_exactly(tmp_path):
    arrays = [np.asfortranarray(np.arange(6.0).reshape(2, 3)), np.zeros((3, 0)), np.array([True]), np.array(7)]
    scalars = [0.1 + 0.2, -np.inf, np.nan, 2**100, np.int64(3), np.True_, None, "θ"]
    archive.write(tmp_path / "tree", {"arrays": arrays, "nested": {"scalars": scalars}})
    tree = archive.read(tmp_path / "tree")
    np.testing.assert_equal(tree["nested"]["scalars"], scalars)
    for theirs, ours in zip(tree["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(theirs, ours, strict=True)
        assert theirs.flags.writeable


def test_the_path_is_used_as_given_and_nothing_is_left_beside_it(saved):
    assert os.listdir(saved.parent) == ["model"]
    assert rt.load(str(saved)).samples == 20


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    old = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*model"):
        MAKERS["constant"]().save(saved)
    assert saved.read_bytes() == old
    assert os.listdir(saved.parent) == ["model"]


@pytest.mark.parametrize("name", ["missing/model", "folder"])
def test_a_failed_save_names_the_given_path_and_no_other(name, saved):
    saved.with_name("folder").mkdir()
    path = saved.parent / name
    with pytest.raises(OSError) as caught:
        rt.load(saved).save(path)
    assert str(caught.value).endswith(f": {str(path)!r}")


def test_a_file_that_names_one_array_many_times_is_refused(saved):
    np.save(array := io.BytesIO(), np.zeros(10_000))

    def repeat(index, members):
        members["large.npy"] = array.getvalue()
        index["labels"] = [{"$array": "large.npy"}] * 100

    rewrite(saved, repeat)
    with pytest.raises(ValueError, match=r"more data than it holds.*Use another copy"):
        rt.load(saved)


def test_a_truncated_file_is_refused(saved):
    whole = saved.read_bytes()
    for size in (0, 10, 100, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated"):
            rt.load(saved)


def test_a_flipped_bit_is_refused_or_harmless(saved):
    whole, expected, refused = saved.read_bytes(), answers(rt.load(saved)), 0
    for place in np.linspace(0, len(whole) - 1, 40, dtype=int):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            np.testing.assert_array_equal(answers(rt.load(saved)), expected)
        except ValueError:
            refused += 1
    assert refused > 20


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=np.zeros(3))
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(MAKERS["constant"]()))
    (tmp_path / "log.csv").write_text("time,q\n0,1\n")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a saved rtmsphs estimator"):
            rt.load(path)


def test_a_newer_file_asks_for_an_upgrade(saved):
    rewrite(saved, lambda index, _: index.update(version=archive.VERSION + 1))
    with pytest.raises(ValueError, match=r"newer.*Upgrade"):
        rt.load(saved)


@pytest.mark.parametrize("change", [{"state": {}}, {"estimator": "System"}, {"structure": None}, {"version": "1"}])
def test_an_index_that_makes_no_sense_is_refused(saved, change):
    rewrite(saved, lambda index, _: index.update(change))
    with pytest.raises(ValueError, match="damaged"):
        rt.load(saved)


def test_loading_does_not_unpickle(saved):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(saved.with_name("ran")),)

    np.save(pickled := io.BytesIO(), np.array([Marker()]), allow_pickle=True)
    rewrite(saved, lambda _, members: members.update({"0.npy": pickled.getvalue()}))
    with pytest.raises(ValueError, match="damaged"):
        rt.load(saved)
    assert not saved.with_name("ran").exists()


def functions(factor=1.0, **params):
    R, G = lambda x, p: [[0, 0], [0, factor * p["damping"]]], lambda x, p: [[0], [p["gain"]]]
    return rt.Structure(J, R, G, {"damping": 0.3, "gain": 0.7} | params)


@pytest.mark.parametrize(
    ("structure", "cause"),
    [
        (None, "functions"),
        ("duffing", "rt.Structure"),
        (rt.Structure.mechanical(dof=2), "states = 2, not 4"),
        (rt.Structure.mechanical(), "kind"),
        (functions(mass=1.0), "mass"),
        (functions(gain=rt.Parameter(0.7, std=0)), "gain"),
        (functions(factor=2.0), "another R"),
    ],
)
def test_a_missing_or_different_structure_is_named(structure, cause, tmp_path):
    MAKERS["functions"]().save(tmp_path / "model")
    with pytest.raises(ValueError, match=cause):
        rt.load(tmp_path / "model", structure)
    assert rt.load(tmp_path / "model", functions()).samples == 0


def test_a_file_saved_during_a_retune_resumes_bit_for_bit(tmp_path):
    plant, t = duffing(), 0.005 * np.arange(1200)
    X = plant.trajectory([1, 0], t, np.cos) + np.random.default_rng(0).normal(0, 0.01, (len(t), 2))
    whole, saved = (rt.Estimator(rt.Structure.mechanical(), inputs="sampled") for _ in range(2))
    whole.observe_many(X, t, np.cos(t))
    during = 0
    for k in range(len(t)):
        saved.observe(X[k], t[k], np.cos(t[k]))
        if saved._loop.task:
            during += 1
            saved.save(tmp_path / "rig.rtm")
            saved = rt.load(tmp_path / "rig.rtm")
    assert during > 5
    np.testing.assert_array_equal(saved.drift(X).mean, whole.drift(X).mean)
    np.testing.assert_array_equal(saved.drift(X).cov, whole.drift(X).cov)
