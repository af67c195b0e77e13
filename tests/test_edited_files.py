"""A file with sound checksums and edited contents is refused, or else gives an estimator that works."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtmsphs as rt
from rtmsphs._saving import archive

T = 0.1 * np.arange(16)
DATA = np.column_stack([np.cos(T), -np.sin(T)]) + np.random.default_rng(0).normal(0, 0.01, (16, 2)), T, np.sin(3 * T)
DRY = rt.Structure.mechanical(friction="coulomb", angles=[0])
NEW = {"estimator": lambda: rt.Estimator(DRY, input_delay="learn"), "exact": lambda: rt.ExactEstimator(DRY, window=9)}
EDITS = 60


@pytest.fixture(params=[*NEW, "retuning", "estimator-v1", "exact-v1", "estimator-v2"])
def tree(request, tmp_path):
    if request.param.endswith(("v1", "v2")):
        return archive.read(Path(__file__).with_name("fixtures") / f"{request.param}.rtm")
    estimator = NEW.get(request.param, NEW["estimator"])()
    estimator.observe_many(*DATA)
    while request.param == "retuning" and not estimator._loop.task:
        estimator.observe(DATA[0][-1], T[-1] + 0.001 * estimator.samples, 0.0)
    estimator.save(tmp_path / "model")
    return archive.read(tmp_path / "model")


def leaves(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from leaves(node[key], (*path, key))
    else:
        yield path, node


def loaded(tree, path, value, folder, **options):
    """Load the tree with one value changed. It keeps its version, and gets new checksums."""
    tree = node = copy.deepcopy(tree)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    archive.write(folder / "edited", tree)
    return rt.load(folder / "edited", **options)


def wrong_form(array, rng):
    forms = [array[None], array.astype(complex), array.astype(str), np.concatenate([array, array, array], axis=-1)]
    forms += [array[..., :1], array.item(0)] * (array.shape[-1] > 1)  # numpy would broadcast these.
    return forms[rng.integers(len(forms))]


def wrong_value(value, rng):
    extremes = [-1, 0, 5, 10**6, -(10**12), 2**62]
    if np.asarray(value).dtype.kind == "f":
        extremes += [np.nan, np.inf, -np.inf]
    if not isinstance(value, np.ndarray):
        extremes += [None, "text", [], 0.5]
        return extremes[rng.integers(len(extremes))]
    edited = value.copy()
    edited.flat[rng.integers(value.size)] = extremes[rng.integers(len(extremes))]
    return edited


def test_an_array_of_another_shape_or_type_is_refused(tree, tmp_path):
    rng, arrays = np.random.default_rng(0), [leaf for leaf in leaves(tree) if np.ndim(leaf[1]) and leaf[1].size]
    for path, array in arrays:
        if path[1] not in ("options", "lengthscales", "noise", "anchors"):  # These are read as arguments are.
            with pytest.raises(ValueError, match="damaged"):
                loaded(tree, path, wrong_form(array, rng), tmp_path)


def test_a_value_out_of_range_is_refused_or_does_no_harm(tree, tmp_path):
    rng, refused = np.random.default_rng(0), 0
    candidates = [(path, value) for path, value in leaves(tree) if np.size(value) and path[0] == "state"]
    for k in rng.integers(len(candidates), size=EDITS):
        path, value = candidates[k][0], wrong_value(candidates[k][1], rng)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*torch device")
                estimator = loaded(tree, path, value, tmp_path)
        except ValueError as error:
            assert "damaged" in str(error), path
            refused += 1
            continue
        last, x = (estimator.last_input or [0.0])[0], np.zeros(estimator.structure.states)
        for step in (0.1, 0.2):
            estimator.observe(x, last + step, 0.0)
        assert np.isfinite([*estimator.drift(x).mean, *estimator.state.mean]).all(), (path, value)
    assert EDITS / 4 < refused < EDITS


def test_an_index_beyond_its_array_is_refused(tree, tmp_path):
    names = ("trail", "node"), ("blocks", "node"), ("design", "kept"), ("status", "nodes"), ("status", "first")
    indices = [leaf for leaf in leaves(tree) if leaf[0][-2:] in (*names, ("status", "count"), ("sensors", "lag"))]
    assert len(indices) >= 2
    for path, value in indices:
        for shift in (-(10**6), 10**6):
            with pytest.raises(ValueError, match="damaged"):
                loaded(tree, path, value + shift, tmp_path)


@pytest.mark.parametrize("option", ["", "friction", "inertia"])
def test_what_only_a_retune_adds_to_a_file_passes_the_checks(option, tmp_path):
    def rate(t, x):
        return [x[1], np.sin(1.3 * t) - x[0] - 0.5 * x[1] * abs(x[1])]

    t = 0.1 * np.arange(100 if option else 400)
    X = solve_ivp(rate, t[[0, -1]], [2, 0], t_eval=t, rtol=1e-8).y.T
    estimator = rt.Estimator(rt.Structure.mechanical(**{option: "learned"} if option else {}), "sampled")
    estimator.observe_many(X + np.random.default_rng(0).normal(0, 0.002, X.shape), t, np.sin(1.3 * t))
    assert option or estimator.health().unexplained > 0
    estimator.save(tmp_path / "model")
    resumed = rt.load(tmp_path / "model")
    assert resumed.health() == estimator.health()
    np.testing.assert_array_equal(resumed.drift(X).cov, estimator.drift(X).cov)


@pytest.mark.extras
def test_an_exact_model_from_a_device_that_is_not_here_opens_on_another(tmp_path):
    pytest.importorskip("torch")
    original = NEW["exact"]()
    original.observe_many(*DATA)
    original.save(tmp_path / "model")
    edit = archive.read(tmp_path / "model"), ("state", "device"), "cuda:99", tmp_path
    with pytest.warns(RuntimeWarning, match="'cuda:99'.*device="):
        compiled = loaded(*edit)
    moved = loaded(*edit, device="cpu")
    assert "device" not in repr(compiled) and "device='cpu'" in repr(moved)
    for estimator in (compiled, moved):
        np.testing.assert_allclose(estimator.drift(DATA[0]).mean, original.drift(DATA[0]).mean, atol=1e-10)
    with pytest.raises(ValueError, match=r"^device = 'cuda:99' is not usable"):
        loaded(*edit, device="cuda:99")
    NEW["estimator"]().save(tmp_path / "model")
    with pytest.raises(ValueError, match="Leave device out"):
        rt.load(tmp_path / "model", device="cpu")
