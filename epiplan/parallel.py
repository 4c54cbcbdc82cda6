"""Run one function over many items: in this process, on local cores, or on a Dask cluster.

Locally, this process starts on the items at once. Workers start only when the job has lasted a moment, and take items
only when they are ready, so a short job never waits for them. They are plain child processes: `multiprocessing` would
either fork a process that has threads, or run an unguarded script again in each child.
"""

import contextlib
import operator
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from typing import IO, Any, TypeVar

from epiplan.checks import check_number, quote
from epiplan.errors import InputError, SolverError
from epiplan.progress import announce, listening

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Finished = Generator[tuple[int, Any], None, None]
Mailbox = queue.SimpleQueue[Any]

MAX_WORKERS = 256
_PATIENCE = 0.25  # seconds that a job runs alone
_HANDOVER = 3.0  # seconds after which one more worker frees this process to pass on answers as they come
_POLL = 0.2  # seconds between looks at the workers
_CONNECT_SECONDS = 5
_WORKER_SECONDS = 120  # that a cluster may be without workers
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_in_an_item = ContextVar("in_an_item", default=False)  # where the cores are already shared out


def as_finished(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    label: str,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Answer]]:
    """Yield (position, answer) as each item finishes. `work` and the items must pickle.

    On Ctrl-C, the answers that have already arrived are yielded before it is raised.
    """
    check_workers(workers, scheduler)
    if not items:
        return
    if scheduler is None:
        answers = _locally(work, items, min(int(workers or (1 if _in_an_item.get() else _cores())), len(items)))
    else:
        answers = _on_cluster(work, items, scheduler)
    announce(f"{label}: 0 of {len(items)}")
    with contextlib.closing(answers):
        for count, finished in enumerate(answers, start=1):
            announce(f"{label}: {count} of {len(items)}")
            yield finished


def run_all(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    label: str,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Answer]:
    """Return the answers in the order of the items."""
    answers = dict(as_finished(work, items, label=label, workers=workers, scheduler=scheduler))
    return [answers[position] for position in range(len(items))]


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        check_number("workers", workers, least=1, most=MAX_WORKERS, whole=True)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler = {quote(scheduler)} must be an address such as tcp://host:8786.")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _quietly(work: Callable[[Item], Answer], item: Item) -> Answer:
    token = _in_an_item.set(True)
    try:
        with listening(None):
            return work(item)
    finally:
        _in_an_item.reset(token)


def _locally(work: Callable[[Item], Any], items: Sequence[Item], workers: int) -> Finished:
    # Positions to do here, and answers from the children. A child hands back whatever it fails on, for any reason, so
    # that an item raises here, with its own traceback, exactly as it would with one worker.
    waiting = deque(range(len(items)))
    arrived: Mailbox = queue.SimpleQueue()
    delays = [*[_PATIENCE] * (workers - 1), _HANDOVER] if workers > 1 else []
    children = [_Child(work, items, waiting, arrived, delay) for delay in delays]
    try:
        for child in children:
            child.start()
        for _ in items:
            task = _next_task(waiting, arrived, children)
            yield task if isinstance(task, tuple) else (task, _quietly(work, items[task]))
    except KeyboardInterrupt:
        ready = [arrived.get() for _ in range(arrived.qsize())]
        yield from (task for task in ready if isinstance(task, tuple))
        raise
    finally:
        waiting.clear()
        for child in children:
            child.stop()


def _next_task(waiting: deque[int], arrived: Mailbox, children: Sequence["_Child"]) -> tuple[int, Any] | int:
    """Return an answer to pass on or, while a worker is missing, a position to work on."""
    while True:
        if arrived.empty() and not (children and all(child.serving for child in children)):
            with contextlib.suppress(IndexError):
                return waiting.popleft()
        with contextlib.suppress(queue.Empty):
            return arrived.get(timeout=_POLL)


class _Child(threading.Thread):
    """A thread that starts one worker process and feeds it."""

    def __init__(
        self, work: Callable[[Any], Any], items: Sequence[Any], waiting: deque[int], arrived: Mailbox, delay: float
    ) -> None:
        super().__init__(daemon=True)
        self._work, self._items, self._waiting, self._arrived = work, items, waiting, arrived
        self.serving = False
        self._delay = delay
        self._stopped = threading.Event()
        self._starting = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        if self._stopped.wait(self._delay) or not self._waiting:
            return
        with contextlib.suppress(Exception):  # the calling process does whatever a child cannot
            with self._starting:
                if self._stopped.is_set():
                    return
                self._process = process = _start_worker()
            with process:
                assert process.stdin
                assert process.stdout
                self._feed(process.stdin, process.stdout)
        self.serving = False

    def stop(self) -> None:
        with self._starting:
            self._stopped.set()
        if self._process:
            self._process.kill()
        if self.is_alive():
            self.join()

    def _feed(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        _send(requests, self._work)
        pickle.load(replies)  # it has imported what the work needs
        self.serving = True
        while self._waiting:
            task: Any = self._waiting.popleft()
            try:
                _send(requests, self._items[task])
                task = (task, pickle.load(replies))
            finally:
                self._arrived.put(task)


def _start_worker() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as parallel; parallel._serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=_ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
    )


def _serve() -> None:
    """Be a worker process, until the caller closes the pipe or kills it."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a solver's printing cannot get among the replies
    work = pickle.load(sys.stdin.buffer)
    _send(replies, "ready")
    while True:
        _send(replies, _quietly(work, pickle.load(sys.stdin.buffer)))


def _send(pipe: IO[bytes], value: Any) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def _on_cluster(work: Callable[[Item], Any], items: Sequence[Item], address: str) -> Finished:
    """Dask itself reruns the items of a worker that dies."""
    with _client(address) as client:
        from distributed import KilledWorker

        _check_installed(client)
        # Wrapped, because Dask would take apart and rebuild an item that is a list or a tuple.
        futures = client.map(operator.call, [partial(_quietly, work, item) for item in items], pure=False)
        arrived: Mailbox = queue.SimpleQueue()
        positions = {future.key: position for position, future in enumerate(futures)}
        for future in futures:
            future.add_done_callback(arrived.put)
        try:
            for _ in futures:
                future = _next_future(client, arrived, address)
                yield positions[future.key], future.result()
        except KeyboardInterrupt:
            ready = [arrived.get() for _ in range(arrived.qsize())]
            yield from ((positions[done.key], done.result()) for done in ready if done.status == "finished")
            raise
        except KilledWorker:
            raise SolverError(f"One item killed several workers of {address}. See their logs.") from None


def _check_installed(client: Any) -> None:
    """Refuse a cluster that cannot run the items: a worker without epiplan would shut down on its first."""

    def installed() -> str | None:  # nested, so that it is sent as code and not as a name to import
        try:
            return __import__("epiplan").__version__
        except ImportError:
            return None

    versions = {"the scheduler": client.run_on_scheduler(installed)}
    versions |= {f"the worker {name}": version for name, version in client.run(installed, on_error="ignore").items()}
    for place, version in versions.items():
        if version != installed():
            found = f"epiplan {version}" if version else "no epiplan"
            raise InputError(f"The cluster needs epiplan {installed()} everywhere, but {place} has {found}.")


def _next_future(client: Any, arrived: Mailbox, address: str) -> Any:
    idle = 0.0
    while idle < _WORKER_SECONDS:
        with contextlib.suppress(queue.Empty):
            future = arrived.get(timeout=_POLL)
            if future.status != "cancelled":
                return future
            break
        try:
            if client.status != "running":
                break
            idle = 0.0 if client.nthreads() else idle + _POLL
        except OSError:
            break
        if idle:
            announce(f"Waiting for a worker to join {address}")
    else:
        raise SolverError(f"The Dask scheduler at {address} has had no workers for {_WORKER_SECONDS} seconds.")
    raise SolverError(f"The Dask scheduler at {address} went away before the work was done.")


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install epiplan's `cluster` extra, or: pip install distributed"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"scheduler = {quote(address)} cannot be reached: {quote(error, 200)}.") from None
