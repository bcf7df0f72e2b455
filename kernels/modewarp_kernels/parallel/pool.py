"""Runs tasks in other processes with no MPI: in a pool of our own, or through any `concurrent.futures.Executor`."""

import hashlib
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from ..errors import Unavailable
from ..host.launcher import settle

log = logging.getLogger("modewarp.warnings")

# Another's executor does not tell how many workers it has. It is given this many tasks ahead.
_AHEAD = 1024

# The function that this process last received, under its digest.
_received: dict[str, Callable[[Any], Any]] = {}
# PETSc and the limit on BLAS's threads belong to the whole process, so threads take turns.
_turn = threading.Lock()


@dataclass(frozen=True)
class Died:
    """In place of the result of a task whose worker did not come back."""

    cause: str


class _NotReceived:
    """A worker's answer to a task whose function it does not have yet."""


def _call(digest: str, packed: bytes | None, task: Any) -> Any:
    with _turn:
        if digest not in _received:
            if packed is None:
                return _NotReceived()
            _received.clear()
            _received[digest] = pickle.loads(packed)
        return _received[digest](task)


def _start_worker() -> None:
    """Ctrl-C is for the parent to handle. If the parent is killed, the worker would wait for tasks for ever."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    settle(alone=True)


def count_cores() -> int:
    """Those that this process may use, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    """One process, as an executor of its own: a `ProcessPoolExecutor` loses all its tasks when one process dies."""

    def __init__(self, warm_up: Callable[[], object]) -> None:
        # Forking would copy the state of MPI and of BLAS's threads, and Windows has no fork.
        self.executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        self.started = self.executor.submit(warm_up)
        self.digest = ""  # Of the function that it has.


class Pool:
    """`count` processes, or the caller's `executor`, which is left running.

    The processes start at once and call `warm_up`, so that they load their libraries while the caller still prepares.
    """

    def __init__(self, count: int, warm_up: Callable[[], object], executor: Executor | None = None) -> None:
        self._count, self._warm_up, self._executor = count, warm_up, executor
        self._workers = [] if executor else [_Worker(warm_up) for _ in range(count)]

    def run(self, function: Callable[[Any], Any], tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        """The number and the result of each task, as they end. A worker gets the pickled function only once."""
        packed = pickle.dumps(function, protocol=5)
        sent, left = (hashlib.sha256(packed).hexdigest(), packed), dict(tasks)
        if self._executor:
            try:
                for number, result in self._through_executor(self._executor, sent, tasks):
                    del left[number]
                    yield number, result
            except BrokenExecutor as error:
                # It does not tell which task was the cause. Our own workers do.
                log.warning("The executor has broken (%s), so the rest runs in processes on this machine.", error)
                self._executor, self._workers = None, [_Worker(self._warm_up) for _ in range(self._count)]
        yield from self._through_workers(sent, left)

    def _through_executor(
        self, executor: Executor, sent: tuple[str, bytes], tasks: Mapping[int, Any]
    ) -> Iterator[tuple[int, Any]]:
        """Few tasks are sent ahead at first, and more as they end, since each may come back for the function."""
        (digest, packed), waiting, ahead = sent, deque(tasks), 2 * self._count
        running: dict[Future[Any], int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < ahead:
                    number = waiting.popleft()
                    running[executor.submit(_call, digest, None, tasks[number])] = number
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    number, error = running.pop(future), future.exception()
                    if isinstance(error, BrokenExecutor):
                        raise error
                    if error is None and isinstance(future.result(), _NotReceived):
                        running[executor.submit(_call, digest, packed, tasks[number])] = number
                        continue
                    ahead = min(ahead + 1, _AHEAD)
                    yield number, Died(f"{type(error).__name__}: {error}") if error else future.result()
        finally:
            for future in running:
                future.cancel()
            _received.pop(digest, None)  # An executor of threads has left it in this process.

    def _through_workers(self, sent: tuple[str, bytes], tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        """A worker has one task at a time, so its death is that task's alone."""
        (digest, packed), waiting = sent, deque(tasks)
        running: dict[Future[Any], tuple[int, int | None]] = {}

        def restart(place: int) -> None:
            self._workers[place].executor.shutdown()
            self._workers[place] = _Worker(self._warm_up)
            running[self._workers[place].started] = place, None

        def hand_out(place: int) -> None:
            worker = self._workers[place]
            try:
                future = worker.executor.submit(
                    _call, digest, None if worker.digest == digest else packed, tasks[waiting[0]]
                )
            except BrokenExecutor:  # It died between two tasks.
                restart(place)
            else:
                running[future], worker.digest = (place, waiting.popleft()), digest

        running.update({worker.started: (place, None) for place, worker in enumerate(self._workers)})
        while waiting or any(number is not None for _, number in running.values()):
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                place, number = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                if died and number is None:
                    raise Unavailable(
                        "a worker process ended as it started; in a script, put the call under "
                        '`if __name__ == "__main__":`, or run with one job'
                    )
                result = Died("the process ended abruptly, as when memory runs out") if died else future.result()
                if died:
                    restart(place)
                elif waiting:
                    hand_out(place)
                if number is not None:
                    yield number, result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        for worker in self._workers:
            # Python has a call for this only from 3.14 on. Without it, Ctrl-C would wait for the tasks to end.
            for process in list((getattr(worker.executor, "_processes", None) or {}).values()):
                with suppress(OSError, ValueError):
                    process.terminate()
            worker.executor.shutdown(cancel_futures=True)
