"""Work in another process. A thread would hold Python's lock for milliseconds at a time and stall the loop.

The caller only appends to a queue and reads a flag. A courier thread does all that can wait: it starts the worker,
talks to it through two pipes, and replaces it if it dies. The worker is a plain interpreter and no `multiprocessing`
child, so it never imports the user's script, a pool's process may have one, and nothing joins it at exit. It ends when
its input closes, which the system sees to however the program ends.
"""

import atexit
import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

Result = TypeVar("Result")

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
_GREETING = b"rtmsphs worker\n"  # Whatever a site's start-up scripts print comes before this.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NICENESS = 10  # The control loop comes first.
_HEADER = 8  # Bytes that give a message's length.


class Task(Generic[Result]):
    """A call in the worker. Unlike a `Future` it has no lock, which Ctrl-C or a fork could leave held.

    Once `done`, it has a `result` or an `error`, or neither if a fork cut it off from its worker.
    """

    def __init__(self) -> None:
        self.done = False
        self.result: Result | None = None
        self.error: BaseException | None = None


def submit(function: Callable[..., Result], *arguments: Any) -> Task[Result]:
    """Start a call and return at once. The arguments must be copies, since they are sent while the loop goes on."""
    task: Task[Result] = Task()
    courier = start_worker()
    courier.unfinished.add(task)
    courier.calls.put((task, function, arguments))
    return task


def start_worker() -> "_Courier":
    """Have the worker, which all estimators of a process share, start if it has not. This does not wait for it."""
    global _courier
    if _courier is None:
        if getattr(sys, "frozen", False):
            raise ValueError("A frozen program has no Python to start a worker with. Use tuning='inline'.")
        _courier = _Courier()
    return _courier


class _Courier:
    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[tuple[Task[Any], Callable[..., Any], tuple[Any, ...]]] = queue.SimpleQueue()
        self.unfinished: set[Task[Any]] = set()
        self.process: Any = None
        self.closed = False
        threading.Thread(target=self._run, name="rtmsphs courier", daemon=True).start()

    def stop(self) -> None:
        """End the worker, whatever it is doing."""
        process, self.process = self.process, None
        if process is not None:
            process.kill()
            process.wait()
            process.stdin.close()
            process.stdout.close()

    def _run(self) -> None:
        _leave_the_loops_core()
        with contextlib.suppress(Exception):  # The first call tries again, and reports why.
            self._launch()
        while True:
            task, *call = self.calls.get()
            try:
                task.result, task.error = pickle.loads(self._exchange(pickle.dumps(call, pickle.HIGHEST_PROTOCOL)))
            except Exception as error:
                task.error = error
            task.done = True
            self.unfinished.discard(task)
            del task, call

    def _exchange(self, message: bytes) -> bytearray:
        # A worker that was killed is replaced. If the next dies too, the call itself is the likely cause.
        for _ in range(2):
            try:
                process = self.process or self._launch()
                _send(process.stdin, message)
                return _receive(process.stdout)
            except (OSError, EOFError) as error:
                self.stop()
                cause = error
        raise RuntimeError(f"the worker process does not run: {cause}")

    def _launch(self) -> Any:
        if self.closed:
            raise RuntimeError("the program is ending")
        paths, root = [os.path.abspath(path) for path in sys.path], str(Path(__file__).parents[2])
        # In a process group of its own, the worker is out of reach of the terminal's Ctrl-C.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS}
        self.process = process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *([] if root in paths else [root]), *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | _ONE_THREAD,
            **apart,
        )
        with contextlib.suppress(AttributeError, OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, max(_NICENESS, os.getpriority(os.PRIO_PROCESS, 0)))
        assert process.stdout is not None
        while (line := process.stdout.readline()) and not line.endswith(_GREETING):
            pass
        return process


_courier: _Courier | None = None


def _leave_the_loops_core() -> None:
    """Drop this thread's real-time priority and pinning, which the worker would inherit."""
    with contextlib.suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    with contextlib.suppress(AttributeError, OSError):
        cores = set(range(os.cpu_count() or 1))
        # The system moves nothing off an isolated core unasked, so step off it first.
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, cores - os.sched_getaffinity(0) or cores)
        os.sched_setaffinity(0, cores)


def _send(pipe: IO[bytes], message: bytes) -> None:
    for part in (len(message).to_bytes(_HEADER), message):
        rest = memoryview(part)
        while rest:
            rest = rest[pipe.write(rest) :]


def _receive(pipe: IO[bytes]) -> bytearray:
    return _read(pipe, int.from_bytes(_read(pipe, _HEADER)))


def _read(pipe: IO[bytes], count: int) -> bytearray:
    data = bytearray()
    while len(data) < count:
        if not (part := pipe.read(count - len(data))):
            raise EOFError("it has ended")
        data += part
    return data


def _serve() -> None:
    """The worker's program."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    calls: queue.SimpleQueue[bytearray] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(OSError, EOFError), open(0, "rb", buffering=0) as pipe:
            while True:
                calls.put(_receive(pipe))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    sys.stdout.flush()
    with contextlib.suppress(OSError), open(os.dup(1), "wb", buffering=0) as answers:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        answers.write(_GREETING)
        while True:
            try:
                function, arguments = pickle.loads(calls.get())
                answer = pickle.dumps((function(*arguments), None), pickle.HIGHEST_PROTOCOL)
            except Exception as error:
                answer = pickle.dumps((None, error))
            _send(answers, answer)
    os._exit(0)


@atexit.register
def _stop_at_exit() -> None:
    if _courier is not None:
        _courier.closed = True
        _courier.stop()


def _forget_the_parents_worker() -> None:
    """A forked child has no courier, and its copies of the pipes would keep the parent's worker alive."""
    global _courier
    inherited, _courier = _courier, None
    if inherited is not None:
        for task in inherited.unfinished:
            task.done = True
        if (process := inherited.process) is not None:
            process.returncode = 0  # It is not this process's to wait for.
            process.stdin.close()
            process.stdout.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_worker)
