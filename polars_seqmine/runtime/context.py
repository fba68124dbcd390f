"""The threads, the progress bar and the stopping of one call.

Kernels release the GIL and return within milliseconds, handing back what they did not finish as
new tasks. So stopping is a flag read between tasks, and a heavy task cannot hold up one thread.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from queue import Empty, SimpleQueue
from threading import Event, Thread, _DummyThread, current_thread
from typing import Generic, TypeVar

import polars as pl

from polars_seqmine.runtime.progress import Progress

Task = TypeVar("Task")
Result = TypeVar("Result")

POLL_SECONDS = 0.05  # once Polars is imported, Ctrl-C does not wake a wait that has no timeout
_POLLS_AFTER_STOPPING = 40

_stopping = Event()  # for work on another thread than the one that Ctrl-C reaches
_waiters: set[Thread] = set()  # the threads of Polars' pool that may wait


@cache
def pool_size() -> int:
    """How many threads Polars has. A new thread asks, since one that runs a query may be told 1."""
    with ThreadPoolExecutor(1) as asking:
        return asking.submit(pl.thread_pool_size).result()


@contextmanager
def may_wait() -> Iterator[bool]:
    """Whether this thread may wait for other threads that call Polars, until the block ends.

    Under `collect_all` or `map_groups`, this thread is one of Polars' pool. Any other thread that
    calls Polars waits for that pool. So one of the pool's threads must always stay awake.
    """
    thread = current_thread()
    may_be_in_pool = isinstance(thread, _DummyThread)  # a thread that Python did not start
    if not may_be_in_pool or thread in _waiters:
        yield True
        return
    _waiters.add(thread)
    if len(_waiters) >= pool_size():
        _waiters.remove(thread)
    try:
        yield thread in _waiters
    finally:
        _waiters.discard(thread)


@dataclass(frozen=True)
class Context:
    """How a call runs. Everything that works for long takes one."""

    threads: int = 1
    progress: Progress | None = None

    def quiet(self) -> "Context":
        """The same threads without the bar. This one can be sent to another process."""
        return Context(self.threads)

    def check(self) -> None:
        """Stop, if told to."""
        _check_stopping()

    def report(self, share: float, note: str) -> None:
        """Show that `share` of the work, from 0 to 1, is done; or stop, if told to."""
        _check_stopping()
        if self.progress is not None:
            self.progress.show(share, note)

    def run(
        self,
        work: Callable[[Task], Sequence[Task]],
        tasks: Iterable[Task],
        note: Callable[[], str] | None = None,
    ) -> None:
        """Call `work` on every task, and on every task that it returns, first ones first.

        With a `note`, the progress bar follows the tasks.
        """

        def tick() -> None:
            if note is None:
                self.check()
            else:
                self.report(scheduler.done, note())

        with may_wait() as has_helpers:
            scheduler = _Scheduler(work, list(tasks), self.threads - 1 if has_helpers else 0)
            scheduler.work_off(tick)
        scheduler.raise_failure()

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        """Like Python's `map`, on the threads."""
        listed = list(tasks)
        results: dict[int, Result] = {}

        def keep(number: int) -> tuple[()]:
            results[number] = work(listed[number])
            return ()

        if self.threads == 1 or len(listed) == 1:
            for number, task in enumerate(listed):
                self.check()
                results[number] = work(task)
        else:
            with may_wait() as has_helpers:
                helpers = self.threads - 1 if has_helpers else 0
                scheduler = _Scheduler(keep, list(range(len(listed))), helpers)
                scheduler.work_off(self.check)
            scheduler.raise_failure()
        return [results[number] for number in range(len(listed))]

    def stream(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """As `map`, but lazy. Threads work on a few tasks while this one fetches the next."""
        with may_wait() as has_helpers:
            if self.threads == 1 or not has_helpers:
                yield from map(work, tasks)
                return
            started: deque[Future[Result]] = deque()
            try:
                for task in tasks:
                    if len(started) == self.threads:
                        yield _result_of(started.popleft())
                    started.append(_start(partial(work, task)))
                while started:
                    yield _result_of(started.popleft())
            finally:
                wait(started, timeout=POLL_SECONDS * _POLLS_AFTER_STOPPING)


class _Scheduler(Generic[Task]):
    """Runs tasks on the calling thread, and starts further threads when tasks wait.

    The newest task goes first, which keeps few of them in memory. Each has a share of the whole,
    which it splits among the tasks that it returns.

    There is no lock, since Ctrl-C can leave one held and the helpers stuck on it. The threads share
    their work by single operations on lists, which are atomic.
    """

    def __init__(self, work: Callable[[Task], Sequence[Task]], tasks: list[Task], helpers: int):
        self.done = 0.0  # the share of the whole
        self._work = work
        self._helpers = helpers
        self._started = count()
        self._waiting = [(task, 1 / len(tasks)) for task in reversed(tasks)]
        self._unfinished = [None] * len(tasks)  # a tally of the tasks that wait or run
        self._failures: list[BaseException] = []
        self._alarms = SimpleQueue[None]()

    def work_off(self, tick: Callable[[], None] = lambda: None) -> None:
        """Run tasks until all are done or one has failed. `tick` is called before each."""
        try:
            while self._unfinished and not self._failures:
                tick()
                if (taken := self._take()) is None:
                    continue
                task, share = taken
                self._finish(share, self._work(task))
                del task, taken  # which may be large
        except BaseException as error:
            self._failures.append(error)
            self._wake_all()

    def raise_failure(self) -> None:
        if self._failures:
            raise self._failures[0]

    def _take(self) -> tuple[Task, float] | None:
        """The newest task and its share. If none waits, sleep until one might, and return None."""
        try:
            taken = self._waiting.pop()
        except IndexError:
            with suppress(Empty):
                self._alarms.get(timeout=POLL_SECONDS)
            return None
        if self._waiting and next(self._started) < self._helpers:
            Thread(target=self.work_off, name="seqmine").start()
        return taken

    def _finish(self, share: float, further: Sequence[Task]) -> None:
        """Count a task as done, and queue the tasks that it returned."""
        self._unfinished.extend([None] * len(further))
        self._waiting.extend([(task, share / len(further)) for task in reversed(further)])
        self._unfinished.pop()
        self.done += 0 if further else share
        self._wake_all()

    def _wake_all(self) -> None:
        for _ in range(self._helpers - self._alarms.qsize()):
            self._alarms.put(None)


def _check_stopping() -> None:
    if _stopping.is_set():
        raise KeyboardInterrupt


def interruptible(call: Callable[[], Result], cancel: Callable[[], None] = lambda: None) -> Result:
    """Make a call that would not notice Ctrl-C, such as a DuckDB query, on another thread.

    Ctrl-C then calls `cancel`, stops any tasks that the call is running, and waits a little.
    """
    future = _start(call)
    try:
        return _result_of(future)
    except KeyboardInterrupt:
        _stopping.set()
        try:
            for _ in range(_POLLS_AFTER_STOPPING):
                if not future.done():
                    cancel()
                    wait([future], timeout=POLL_SECONDS)
        finally:
            _stopping.clear()
        raise


def _start(call: Callable[[], Result]) -> Future[Result]:
    """Make a call on a new thread."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, name="seqmine", daemon=True).start()
    return future


def _result_of(future: Future[Result]) -> Result:
    """Wait for a result, in short spells so that Ctrl-C is noticed."""
    while wait([future], timeout=POLL_SECONDS).not_done:
        _check_stopping()
    return future.result()
