"""The background worker, under real programs that are interrupted, killed, forked and pinned."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import rtmsphs as rt
from rtmsphs._loop import background

pytestmark = [pytest.mark.extras, pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")]

PATIENCE = 120  # Seconds after which a program counts as hanging.


@contextlib.contextmanager
def program(case):
    """The running program, a function that reads its next line, and its worker."""
    rt.Estimator(rt.Structure.mechanical())  # Fills the kernel cache.
    script = Path(__file__).with_name("background_rig.py")
    environment = os.environ | {"PYTHONPATH": str(Path(rt.__file__).parents[1])}
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    command = [sys.executable, "-W", "error::RuntimeWarning", script, case]
    with subprocess.Popen(command, env=environment, text=True, process_group=0, **pipes) as process:
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.start()

        def line():
            return process.stdout.readline().strip()

        try:
            assert line() == "started"
            yield process, line, int(line())
        finally:
            watchdog.cancel()
            process.kill()


def soon(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


def test_a_pinned_real_time_loop_never_waits_for_its_worker_from_start_to_exit():
    with program("real-time") as (process, line, worker):
        assert os.sched_getscheduler(worker) == os.SCHED_OTHER and os.getpriority(os.PRIO_PROCESS, worker) >= 10
        assert os.sched_getaffinity(worker) >= os.sched_getaffinity(0) and len(os.sched_getaffinity(process.pid)) == 1
        assert line() == "looping"
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does on Ctrl-C.
        assert int(line()) == worker
        os.kill(worker, signal.SIGSTOP)
        try:
            print(file=process.stdin, flush=True)
            assert line() == "fed"
        finally:
            os.kill(worker, signal.SIGKILL)
        print(file=process.stdin, flush=True)
        successor = int(line())
        assert successor != worker
        assert process.wait() == 0 and has_ended(successor)  # It had ten minutes of work left.


@pytest.mark.parametrize(("method", "ending"), [("fork", "SIGKILL"), ("spawn", "SIGTERM")])
def test_an_estimator_tunes_in_a_pool_and_comes_back_and_no_worker_outlives_its_program(method, ending):
    with program(method) as (process, line, worker):
        assert int(line()) > 20
        pools = int(line())
        assert pools != worker
        assert method == "spawn" or int(line()) > 20
        assert line() == "busy" and soon(lambda: has_ended(pools))
        assert not has_ended(worker)
        process.send_signal(getattr(signal, ending))
        assert soon(lambda: has_ended(worker))


def test_a_call_that_fails_or_kills_the_worker_is_reported_and_the_next_one_runs():
    tasks = [background.submit(*call) for call in [(int, "x"), (os._exit, 1), (print, "stray output"), (abs, -2)]]
    assert soon(lambda: tasks[-1].done)
    assert isinstance(tasks[0].error, ValueError) and "does not run" in str(tasks[1].error)
    assert (tasks[3].result, tasks[3].error) == (2, None)
