"""A user's program with background tuning, which test_background.py runs and signals. It has no __main__ guard."""

import contextlib
import multiprocessing
import os
import signal
import sys
import time

import numpy as np

import rtmsphs as rt
from rtmsphs._loop import background


def feed(estimator, count=1):
    for k in range(estimator.samples, estimator.samples + count):
        noise = np.random.default_rng(k).normal(0, 0.01, 2)
        estimator.observe(np.add(noise, [np.cos(0.02 * k), -np.sin(0.02 * k)]), 0.02 * k, 0.0)


def tuned(estimator):
    """The estimator after a paced loop has swapped in a retune that it started itself."""
    start = max(estimator.samples, 8)
    while estimator._learner.schedule.last <= start or estimator._loop.task:
        feed(estimator)
        time.sleep(0.002)
        if estimator._loop.task:
            finished(estimator._loop.task)
    return estimator


def finished(task):
    while not task.done:
        time.sleep(0.002)
    return task


def worker():
    return finished(background.submit(os.getpid)).result


def inherited():
    return tuned(ESTIMATOR).samples


def say(*words):
    print(*words, flush=True)


if __name__ != "__mp_main__":  # That is a pool's own spawned process, which needs only the functions above.
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job would ignore it.
    say("started")
    case = sys.argv[1]
    if case == "real-time":
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        with contextlib.suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
    ESTIMATOR = rt.Estimator(rt.Structure.mechanical(), tuning="background")
    say(worker())
    if case == "real-time":
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        try:
            say("looping")
            time.sleep(600)
        except KeyboardInterrupt:
            say(worker())
        input()  # The worker is stopped now, and stays so: a call that waited for it would never return.
        feed(ESTIMATOR, 20)
        feed(rt.Estimator(rt.Structure.mechanical(), tuning="background"), 20)
        say("fed")
        input()  # And now it is dead.
        tuned(ESTIMATOR)
        say(worker())
    else:
        background.submit(time.sleep, 600)
        feed(ESTIMATOR, 20)  # So its retune is still waiting when the pool starts.
        with multiprocessing.get_context(case).Pool(1) as pool:
            say(pool.apply(tuned, [ESTIMATOR]).samples)
            say(pool.apply(worker))
            if case == "fork":
                say(pool.apply(inherited))
        if not os.fork():  # A child that outlives the program must not keep the worker alive.
            os.read(0, 1)
            os._exit(0)
        say("busy")
        time.sleep(600)
    background.submit(time.sleep, 600)
    time.sleep(0.1)
