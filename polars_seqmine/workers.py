"""Runs short tasks on threads while the calling thread stays free for Ctrl-C and the progress bar.

Kernels release the GIL and return within milliseconds, handing back what they did not finish as
new tasks. So stopping is a flag read between tasks, and a heavy task cannot hold up one thread.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Condition, Event
from typing import Generic, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_interrupted = Event()  # for work that waits on another thread than the one that Ctrl-C reaches


class _Pile(Generic[Task]):
    """Tasks waiting for a thread. The newest goes first, which keeps few of them in memory."""

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._waiting = list(tasks)[::-1]
        self._running = 0
        self._stopped = False
        self._changed = Condition()

    def work_off(self, work: Callable[[Task], Sequence[Task]]) -> None:
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(self._need_not_wait)
                    if self._stopped or not self._waiting:
                        return
                    task = self._waiting.pop()
                    self._running += 1
                more = work(task)
                with self._changed:
                    self._waiting.extend(reversed(more))
                    self._running -= 1
                    self._changed.notify(len(more))
        finally:
            self.stop()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def _need_not_wait(self) -> bool:
        return self._stopped or bool(self._waiting) or not self._running


def run_tasks(
    work: Callable[[Task], Sequence[Task]],
    tasks: Iterable[Task],
    threads: int,
    tick: Callable[[], None] = lambda: None,
) -> None:
    """Call `work` on every task, and on every task that it returns, first ones first."""
    pile = _Pile(tasks)
    if threads == 1:

        def work_here(task: Task) -> Sequence[Task]:
            if _interrupted.is_set():
                raise KeyboardInterrupt
            tick()
            return work(task)

        return pile.work_off(work_here)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="seqmine")
    try:
        futures = [pool.submit(pile.work_off, work) for _ in range(threads)]
        # Once Polars is imported, Ctrl-C does not wake a wait that has no timeout.
        while wait(futures, timeout=0.05).not_done:
            if _interrupted.is_set():
                raise KeyboardInterrupt
            tick()
        for future in futures:
            future.result()
    finally:
        pile.stop()
        pool.shutdown(wait=False)


def map_tasks(work: Callable[[Task], Result], tasks: Iterable[Task], threads: int) -> list[Result]:
    """Like `map`, on up to `threads` threads."""
    numbered = list(enumerate(tasks))
    if len(numbered) <= 1:
        return [work(task) for _, task in numbered]
    results: dict[int, Result] = {}

    def keep(pair: tuple[int, Task]) -> tuple[()]:
        results[pair[0]] = work(pair[1])
        return ()

    run_tasks(keep, numbered, min(threads, len(numbered)))
    return [results[number] for number, _ in numbered]


def interruptible(call: Callable[[], Result], cancel: Callable[[], None]) -> Result:
    """Make a call that would not notice Ctrl-C, such as a DuckDB query, on another thread.

    Ctrl-C then calls `cancel`, and stops any tasks that the call is running.
    """
    with ThreadPoolExecutor(1, thread_name_prefix="seqmine") as pool:
        future = pool.submit(call)
        try:
            while wait([future], timeout=0.05).not_done:
                if _interrupted.is_set():
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            _interrupted.set()
            try:
                while wait([future], timeout=0.05).not_done:
                    cancel()
            finally:
                _interrupted.clear()
            raise
    return future.result()
