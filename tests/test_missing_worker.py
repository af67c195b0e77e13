"""Tuning goes on, with a warning, where the background worker does not start or stops answering."""

import os
import sys
import time
import warnings

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs._loop import background

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="its host programs are shell scripts")

PATIENCE = 120  # Seconds after which a call counts as hanging.
HOSTS = {
    "silent": "exec cat 3>&1 >/dev/null",
    "silent with a child that holds the pipes": "cat 3>&1 >/dev/null; true",
    "ends at once": "echo unknown option -c",
}


@pytest.fixture(autouse=True)
def own_courier(monkeypatch):
    monkeypatch.setattr(background, "_courier", None)
    yield
    background._stop_at_exit()


@pytest.fixture
def run_inside(tmp_path, monkeypatch):
    def host(name):
        path = tmp_path / "host"
        if name in HOSTS:
            path.write_text(f"#!/bin/sh\n{HOSTS[name]}\n")
            path.chmod(0o755)
        monkeypatch.setattr(sys, "executable", name and str(path))
        monkeypatch.setattr(background, "_START_TIMEOUT", 1)

    return host


def finished(task):
    deadline = time.monotonic() + PATIENCE
    while not task.done and time.monotonic() < deadline:
        time.sleep(0.002)
    assert task.done
    return task


@pytest.mark.parametrize("host", [*list(HOSTS)[1:], "missing", None])
def test_calls_are_made_here_with_one_warning_if_no_worker_starts(host, run_inside):
    run_inside(host)
    with pytest.warns(RuntimeWarning, match=r"does not start.*set sys\.executable") as caught:
        results = [finished(background.submit(os.getpid)).result for _ in range(3)]
    assert results == [os.getpid()] * 3
    assert len(caught) == 1


def test_an_estimator_inside_a_silent_host_warns_and_is_tuned(run_inside):
    run_inside("silent")
    noise = np.random.default_rng(0).normal(0, 0.01, (60, 2))
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimator = rt.Estimator(rt.Structure.mechanical(), tuning="background")
        for k, error in enumerate(noise):
            estimator.observe(error + np.array([np.cos(0.1 * k), -np.sin(0.1 * k)]), 0.1 * k, 0.0)
            if estimator._loop.task:
                finished(estimator._loop.task)
    assert ["gave no answer in 1 s" in str(warning.message) for warning in caught] == [True]
    assert estimator._learner.live.design.tuned > 10


def test_a_worker_that_stops_answering_is_ended(monkeypatch):
    assert finished(background.submit(os.getpid)).result != os.getpid()
    worker = background._courier.process
    monkeypatch.setattr(background, "_ANSWER_TIMEOUT", 1)
    assert "gave no answer" in str(finished(background.submit(time.sleep, 600)).error)
    assert worker.wait(PATIENCE) != 0
    assert background._courier.process is None and not background._courier.failure  # So the next call starts another.
