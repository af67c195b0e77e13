"""Whatever holds the samples, both estimators learn what they would from plain floats, or refuse."""

import copy
import datetime
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import rtmsphs as rt
from rtmsphs._arguments.clock import Clock

STRUCTURE = rt.Structure(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 0.1]], G=[[0], [1]])
COUNT = 6
MICROSECONDS = np.arange(COUNT) * 100_003
NANOSECONDS = 1000 * MICROSECONDS + np.arange(COUNT) ** 2
T = MICROSECONDS / 1e6
X, U = np.column_stack([np.cos(T), -np.sin(T)]), np.sin(3 * T)
GAP = np.arange(X.size).reshape(X.shape) == 9
GAPPED, MASKED = np.where(GAP, np.nan, X), np.ma.array(np.where(GAP, 99.0, X), mask=GAP)
START = datetime.datetime(2025, 3, 30, 1, 59, 59, 800_000)  # Berlin's clocks are about to go forward.
DATES = np.datetime64(START, "ns") + NANOSECONDS.astype("m8[ns]")
ELAPSED = [datetime.timedelta(microseconds=int(count)) for count in MICROSECONDS]


@pytest.fixture(params=[rt.ExactEstimator, rt.Estimator])
def make(request):
    return lambda: request.param(STRUCTURE)


def knowledge(estimator):
    return np.concatenate([estimator.drift(X).mean.ravel(), estimator.state.mean, [estimator.samples]])


def rows(table):
    return [table.iloc[k] for k in range(len(table))] if hasattr(table, "iloc") else list(table)


def assert_read_as(make, given, plain):
    """In a batch, one by one, and in `predict`."""
    expected, batch, singly = make(), make(), make()
    expected.observe_many(*plain)
    batch.observe_many(*given)
    for sample in zip(*map(rows, given), strict=True):
        singly.observe(*sample)
    for estimator in (batch, singly):
        np.testing.assert_array_equal(knowledge(estimator), knowledge(expected))
    paths = [expected.predict(rows(states)[0], *rest).mean for states, *rest in (given, plain)]
    np.testing.assert_array_equal(*paths)


@pytest.mark.parametrize(
    "states",
    [
        MASKED,
        list(MASKED),
        [list(row) for row in MASKED],
        pd.DataFrame(GAPPED).astype("Float64"),
        pd.DataFrame(GAPPED).astype("Float64").to_numpy().tolist(),
        MASKED.tolist(),
    ],
    ids=["masked", "masked rows", "masked entries", "nullable", "pd.NA", "None"],
)
def test_marks_for_no_value_are_missing_values(make, states):
    assert_read_as(make, (states, T, U), (GAPPED, T, U))


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (DATES, NANOSECONDS / 1e9),
        (pd.Series(DATES), NANOSECONDS / 1e9),
        (pd.DatetimeIndex(DATES).tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin"), NANOSECONDS / 1e9),
        (NANOSECONDS.astype("m8[ns]"), NANOSECONDS / 1e9),
        (pd.to_timedelta(NANOSECONDS), NANOSECONDS / 1e9),
        (DATES - np.datetime64(0, "ns"), NANOSECONDS / 1e9),
        (DATES.astype("M8[us]"), T),
        ([START + step for step in ELAPSED], T),
        (ELAPSED, T),
        ([Fraction(int(count), 10**6) for count in MICROSECONDS], T),
    ],
    ids=range(10),
)
def test_dates_and_durations_are_seconds_to_the_last_bit(make, times, seconds):
    assert_read_as(make, (X, times, U), (X, seconds, U))


def test_dates_go_on_across_saving_and_copying_and_start_again_with_an_episode(make, tmp_path):
    dated, plain, seconds = make(), make(), NANOSECONDS / 1e9
    dated.observe_many(X[:2], DATES[:2], U[:2])
    dated.save(tmp_path / "model")
    dated = rt.load(tmp_path / "model")
    dated.observe(X[2], pd.Timestamp(DATES[2]), U[2])
    dated = copy.deepcopy(dated)
    dated.observe_many(X[3:], DATES[3:], U[3:])
    for other in (1e10, np.timedelta64(5, "s"), pd.Timestamp(DATES[-1], tz="UTC")):
        with pytest.raises(rt.SampleError, match="one kind"):
            dated.observe(X[0], other, 0.0)
    plain.observe_many(X, seconds, U)
    for times in (DATES + np.timedelta64(3650, "D"), seconds):
        for estimator, stamps in ((dated, times), (plain, seconds)):
            estimator.new_episode()
            for sample in zip(X, stamps, U, strict=True):
                estimator.observe(*sample)
    np.testing.assert_array_equal(knowledge(dated), knowledge(plain))


def test_options_may_be_durations():
    estimator = rt.Estimator(STRUCTURE, input_delay=np.timedelta64(20, "ms"), input_lag=pd.Timedelta("50ms"))
    assert (estimator.input_delay, estimator.input_lag) == (0.02, 0.05)


def test_column_vectors_are_vectors(make):
    assert_read_as(make, (X[:, :, None], T[:, None], U[:, None, None]), (X, T, U))


@pytest.mark.extras
def test_tensors_that_need_gradients_are_read(make):
    torch = pytest.importorskip("torch")
    tensors = [torch.tensor(array, requires_grad=True) for array in (X, T, U)]
    assert_read_as(make, tensors, (X, T, U))
    assert_read_as(make, ([list(row) for row in tensors[0]], list(tensors[1]), list(tensors[2])), (X, T, U))


@pytest.mark.filterwarnings("error::DeprecationWarning")  # From numpy 2.5 on, for a NaT without a unit
@pytest.mark.parametrize("stamps", [DATES, DATES - DATES[0]], ids=["dates", "durations"])
def test_numpys_stamps_are_read_with_their_masks_and_no_deprecation(stamps):
    masked = np.arange(COUNT) == 2
    np.testing.assert_array_equal(Clock().seconds(stamps), NANOSECONDS / 1e9)
    found = Clock().seconds(np.ma.array(stamps, mask=masked))
    np.testing.assert_array_equal(found, np.where(masked, np.nan, NANOSECONDS / 1e9))


@pytest.mark.parametrize(
    "change",
    [
        {"x": ["1.0", "0.0"]},
        {"x": np.array(["1", "0"])},
        {"x": pd.Series(["1", "0"])},
        {"x": "10"},
        {"x": b"10"},
        {"x": {0: 1.0, 1: 0.0}},
        {"x": [np.complex128(1j), 0.0]},
        {"x": DATES[:2]},
        {"x": [np.timedelta64(1, "s"), 0.0]},
        {"t": "1.0"},
        {"t": True},
        {"t": pd.NaT},
        {"t": np.datetime64("NaT", "s")},
        {"t": np.ma.masked},
        {"t": np.timedelta64(1, "M")},
        {"t": np.timedelta64(1)},
        {"t": datetime.time(1)},
        {"u": "1"},
        {"u": ["1"]},
        {"u": np.timedelta64(1, "s")},
    ],
    ids=repr,
)
def test_nothing_else_is_converted(make, change):
    estimator, sample = make(), {"x": X[0], "t": 1.0, "u": 0.0} | change
    with pytest.raises(rt.SampleError, match=f"^{next(iter(change))} "):
        estimator.observe(**sample)
    with pytest.raises(rt.SampleError):
        estimator.observe_many(*([value] for value in sample.values()))
    with pytest.raises(ValueError, match=f"^{next(iter(change))} "):
        estimator.predict(sample["x"], [sample["t"]], [sample["u"]])
    assert estimator.samples == 0


@pytest.mark.parametrize("u", [np.nan, pd.NA, np.ma.array([1.0], mask=True)], ids=["NaN", "pd.NA", "masked"])
def test_only_the_online_estimator_observes_an_input_with_no_value(make, u):
    estimator = make()
    with pytest.raises(ValueError, match=r"^u "):
        estimator.predict(X[0], [1.0], [u])
    if isinstance(estimator, rt.Estimator):
        estimator.observe(X[0], 1.0, u)
        estimator.observe_many([X[1]], [1.1], [u])
        assert estimator.samples == 2 and np.isnan(estimator.last_input[1]).all()
    else:
        with pytest.raises(rt.SampleError, match=r"^u "):
            estimator.observe(X[0], 1.0, u)


@pytest.mark.parametrize(("start", "coarse"), [(100.0, False), (3e5, True), (1.7e9, True)])
def test_coarse_float32_time_stamps_are_named_once(make, start, coarse):
    t = np.arange(20) * 0.1
    samples = np.column_stack([np.cos(t), -np.sin(t)]), (start + t).astype(np.float32), 0 * t
    batch, singly = make(), make()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch.observe_many(*samples)
        for sample in zip(*samples, strict=True):
            singly.observe(*sample)
    assert ["float32" in str(warning.message) for warning in caught] == [True, True] * coarse
