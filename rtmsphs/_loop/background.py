"""Work in another process. A thread would hold Python's lock for milliseconds at a time and stall the loop.

The caller only appends to a queue and reads a flag. A courier thread does all that can wait: it starts the worker,
talks to it through two pipes, and replaces it if it dies. The worker is a plain interpreter and no `multiprocessing`
child, so it never imports the user's script, a pool's process may have one, and nothing joins it at exit. It ends when
its input closes, which the system sees to however the program ends.

Where no worker starts, as inside a host program that embeds Python, the courier makes the calls itself.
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
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Generic, TypeVar, cast

Result = TypeVar("Result")

_STARTED = b"rtmsphs python\n"  # The worker's first line, before the imports, which may be slow.
_GREETING = b"rtmsphs worker\n"  # Whatever start-up scripts and imports print comes before this.
_PROGRAM = (
    f"import os, sys; os.write(1, {_STARTED!r}); sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
)
_START_TIMEOUT = 10  # Seconds for a bare interpreter to start, which usually takes a few hundredths.
_ANSWER_TIMEOUT = 600  # Seconds for the imports or for a call, which may have to compile the kernels.
_ATTEMPTS = 2  # A worker that dies is replaced. If the next dies too, that is no accident.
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
    warn_if_no_worker(stacklevel=5)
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


def warn_if_no_worker(stacklevel: int) -> None:
    """Warn once if no worker starts. The caller's thread does so, since a filter may turn the warning into an error."""
    courier = _courier
    if courier is not None and courier.failure and not courier.warned:
        courier.warned = True
        warnings.warn(
            f"The worker for tuning='background' does not start: {courier.failure}. Tuning goes on in a thread of "
            "this process, which can hold up the loop. If Python runs inside another program, set sys.executable to "
            "the path of its interpreter before building the first estimator. Or use tuning='inline'.",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
        )


class _Courier:
    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[tuple[Task[Any], Callable[..., Any], tuple[Any, ...]]] = queue.SimpleQueue()
        self.unfinished: set[Task[Any]] = set()
        self.process: Any = None
        self.closed = False
        self.failure = ""  # Why no worker starts, once that is known.
        self.warned = False
        threading.Thread(target=self._run, name="rtmsphs courier", daemon=True).start()

    def stop(self) -> None:
        """End the worker, whatever it is doing."""
        process, self.process = self.process, None
        if process is not None:
            _end(process)

    def _run(self) -> None:
        _leave_the_loops_core()
        with contextlib.suppress(RuntimeError):  # The program is ending.
            self._worker()
        while True:
            task, *call = self.calls.get()
            try:
                task.result, task.error = pickle.loads(self._exchange(pickle.dumps(call, pickle.HIGHEST_PROTOCOL)))
            except Exception as error:
                task.error = error
            task.done = True
            self.unfinished.discard(task)
            del task, call

    def _exchange(self, message: bytes) -> bytes | bytearray:
        for _ in range(_ATTEMPTS):
            process = self._worker()
            if process is None:
                return _answer(message)
            try:
                return _within(_ANSWER_TIMEOUT, _ask, process, message)
            except TimeoutError as error:
                self._abandon()
                raise RuntimeError(f"the worker process was ended because {error}, and is replaced") from None
            except (OSError, EOFError) as error:
                self.stop()
                cause = error
        raise RuntimeError(f"the worker process does not run: {cause}")

    def _worker(self) -> Any:
        """The worker, which is started if need be, or None if none starts."""
        attempts = 0
        while self.process is None and not self.failure:
            if self.closed:
                raise RuntimeError("the program is ending")
            attempts += 1
            try:
                self._launch()
            except Exception as error:  # sys.executable may be anything, even None.
                self._abandon()
                if not self.closed and (attempts == _ATTEMPTS or isinstance(error, TimeoutError)):
                    self.failure = f"{sys.executable!r} was run as Python, but {_reason(error)}"
        return self.process

    def _abandon(self) -> None:
        """End a worker whose pipes may be in use. Closing those can wait for as long as a child of it holds them."""
        process, self.process = self.process, None
        if process is not None:
            process.kill()
            threading.Thread(target=_end, args=(process,), daemon=True).start()

    def _launch(self) -> None:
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
        _within(_START_TIMEOUT, _read_up_to, process.stdout, _STARTED)
        _within(_ANSWER_TIMEOUT, _read_up_to, process.stdout, _GREETING)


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


def _end(process: Any) -> None:
    process.kill()
    process.wait()
    process.stdin.close()
    process.stdout.close()


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, TimeoutError | EOFError) else f"that failed ({error})"


def _within(seconds: int, function: Callable[..., Result], *arguments: Any) -> Result:
    """The result of a call that may block for ever, or else TimeoutError. On Windows a pipe has no timeout."""
    task: Task[Result] = Task()

    def call() -> None:
        try:
            task.result = function(*arguments)
        except Exception as error:
            task.error = error

    thread = threading.Thread(target=call, name="rtmsphs pipe", daemon=True)
    thread.start()
    for _ in range(seconds):  # A second at a time, so that a suspension of the program counts as one at most.
        thread.join(1.0)
        if not thread.is_alive():
            break
    else:
        raise TimeoutError(f"it gave no answer in {seconds} s")
    if task.error:
        raise task.error
    return cast(Result, task.result)


def _read_up_to(pipe: IO[bytes], ending: bytes) -> None:
    while line := pipe.readline():
        if line.endswith(ending):
            return
    raise EOFError("it ended without an answer")


def _ask(process: Any, message: bytes) -> bytearray:
    _send(process.stdin, message)
    return _receive(process.stdout)


def _answer(message: bytes | bytearray) -> bytes:
    """Make a pickled call, and pickle its result and its error."""
    try:
        function, arguments = pickle.loads(message)
        return pickle.dumps((function(*arguments), None), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        return pickle.dumps((None, error))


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
            _send(answers, _answer(calls.get()))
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
