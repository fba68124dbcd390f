"""Spreads the search for frequent patterns over threads.

A task is a run of the children of one prefix. Its kernel works for some milliseconds and writes
nodes in preorder; what it leaves comes back as smaller tasks, which any thread can take. Sorted by
their first patterns, the tasks' outputs make up the whole tree, whichever thread wrote them.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels import search as kernels
from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.masks import Masks, build_masks
from polars_seqmine.kernels.search import Branch, Fork, Stack, Thrift
from polars_seqmine.kernels.suffixes import (
    NO_EXTENSION,
    Prefix,
    Rules,
    Suffixes,
    deliver,
    new_tally,
    project,
)
from polars_seqmine.kernels.tokens import NEW_STEP
from polars_seqmine.kernels.tree import JOINS, Output, Tree
from polars_seqmine.patterns.query import Query
from polars_seqmine.progress import Progress
from polars_seqmine.workers import run_tasks

THRIFT = Thrift(
    work=2**23, mask_items=64 * kernels.MAX_WORDS, mask_bytes=2**29, passing_steps=2**16
)
OUTPUT_NODES = 2**17
STACK_DEPTH = 256
UNLIMITED = 2**62

Path = tuple[tuple[int, int], ...]  # (joins, item code) for each item; sorts as patterns do


@dataclass(frozen=True)
class _Task:
    path: Path
    node: Fork | tuple[Masks, Branch]
    first: int
    stop: int


_Job = tuple[_Task | Encoded, float]  # with its share of the whole search


class _Search:
    def __init__(self, query: Query, total: int) -> None:
        self.query = query
        self.rules = rules_of(query, total)
        self.runs: list[tuple[Path, Tree]] = []
        self.found = 0
        self.done = 0.0
        self._lock = threading.Lock()
        self._scratch = threading.local()

    def work(self, job: _Job) -> list[_Job]:
        """Do a task, and pass its share on to what is left."""
        task, share = job
        left = self._start(task) if isinstance(task, Encoded) else self._continue(task)
        parts = [part for task in left for part in _halves(task)]
        weights = [(part.stop - part.first) / 2 ** min(len(part.path), 999) for part in parts]
        if not parts:
            with self._lock:
                self.done += share
        total = sum(weights)
        return [(part, share * weight / total) for part, weight in zip(parts, weights, strict=True)]

    def _start(self, encoded: Encoded) -> list[_Task]:
        codes = np.arange(len(encoded.labels), dtype=np.int32)
        itemsets = not np.all(encoded.tokens & NEW_STEP)
        table = Suffixes(encoded.tokens, codes, codes[:0], np.empty(0, np.int64), 0, 0, itemsets)
        tally = new_tally(len(codes))
        root, _ = project(table, encoded.starts, NO_EXTENSION, Prefix(0, 0), self.rules, tally)
        return self._open((), root) if len(root.children) else []

    def _open(self, path: Path, suffixes: Suffixes) -> list[_Task]:
        """A task for all the children of a projection, in the form that suits it."""
        prefix, children = _prefix(path), len(suffixes.children)
        if kernels.suits_masks(suffixes, THRIFT):
            masks = build_masks(suffixes, self.rules)
            return [_Task(path, (masks, kernels.root_branch(masks, suffixes, prefix)), 0, children)]
        offsets = np.concatenate([[0], np.cumsum(suffixes.counts)])
        starts = np.empty(offsets[-1], np.uint32)
        deliver(suffixes, offsets.copy(), starts)
        return [_Task(path, Fork(suffixes, offsets, starts, prefix), 0, children)]

    def _continue(self, task: _Task) -> list[_Task]:
        output = self._output()
        if isinstance(task.node, Fork):
            codes, children = task.node.suffixes.codes, task.node.suffixes.children
            left = self._scan(task, task.node, output)
        else:
            masks, branch = task.node
            codes, children = masks.codes, branch.children
            stack = self._stack((len(masks.later) + len(masks.holds)) * (len(branch.entries) + 64))
            branch = branch._replace(first=task.first, stop=task.stop)
            depth, _ = kernels.descend(masks, branch, self.rules, THRIFT.work, stack, output)
            left = _left_on_stack(task.path, masks, len(branch.last_step), stack, depth)
        self._keep(task.path + _path(codes, children[task.first : task.first + 1]), output)
        return left

    def _scan(self, task: _Task, fork: Fork, output: Output) -> list[_Task]:
        stack = self._stack(2 * kernels.MAX_WORDS * (THRIFT.passing_steps + 64))
        reached, suffixes, depth = kernels.scan(
            fork, task.first, task.stop, self.rules, THRIFT, stack, output
        )
        rest = [replace(task, first=reached)] if reached < task.stop else []
        if depth == kernels.FINISHED:
            return rest
        path = task.path + _path(fork.suffixes.codes, fork.suffixes.children[reached - 1 : reached])
        if depth == kernels.HANDED_BACK:
            return self._open(path, suffixes) + rest
        return _left_on_stack(path, build_masks(suffixes, self.rules), 1, stack, depth) + rest

    def _keep(self, first_pattern: Path, output: Output) -> None:
        run = Tree(*(array[: output.used[0]].copy() for array in output.tree))  # type: ignore[arg-type]
        found = int(np.count_nonzero(run.lengths >= self.rules.min_length))
        with self._lock:
            self.runs.append((first_pattern, run))
            self.found += found
        if self.query.max_patterns is not None and self.found > self.query.max_patterns:
            raise TooManyPatternsError(
                f"More than {self.query.max_patterns:,} patterns occur in at least "
                f"{self.rules.min_count:,} ids. Raise min_support or min_count, or set max_length "
                "or max_step_size. If you do want them all, raise max_patterns."
            )

    def _output(self) -> Output:
        """This thread's output, emptied."""
        if not hasattr(self._scratch, "tree"):
            extensions, lengths = np.empty((2, OUTPUT_NODES), np.int32)
            self._scratch.tree = Tree(extensions, lengths, np.empty(OUTPUT_NODES, np.int64))
        return Output(self._scratch.tree, np.zeros(1, np.int64))

    def _stack(self, frame_size: int) -> Stack:
        """This thread's stack, with room for several frames of that many words."""
        stack: Stack | None = getattr(self._scratch, "stack", None)
        if stack is None or len(stack.tiles) < 4 * frame_size:
            stack = self._scratch.stack = _new_stack(max(4 * frame_size, THRIFT.passing_steps))
        return stack


def rules_of(query: Query, total: int) -> Rules:
    limits = (query.min_length, query.max_length, query.max_step_size)
    min_count = min(query.threshold(total), total + 1)
    return Rules(min_count, *(min(limit or UNLIMITED, UNLIMITED) for limit in limits))


def search(encoded: Encoded, query: Query, threads: int, progress: Progress) -> Tree:
    """The frequent patterns, among them prefixes shorter than `min_length`."""
    state = _Search(query, len(encoded))

    def show() -> None:
        progress.show(state.done, f"{state.found:,} patterns")

    whole: _Job = (encoded, 1.0)
    run_tasks(state.work, [whole], threads, show)
    empty = Tree(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64))
    runs = [run for _, run in sorted(state.runs, key=lambda pair: pair[0])]
    return Tree(*(np.concatenate(arrays) for arrays in zip(empty, *runs, strict=True)))


def _new_stack(words: int) -> Stack:
    """Only the pages that a search touches take memory."""
    items = 64 * kernels.MAX_WORDS
    children = 2 * items * 64
    return Stack(
        frames=np.empty(STACK_DEPTH, kernels.FRAME),
        entries=np.empty(words, np.uint32),
        tiles=np.empty(words, np.uint64),
        children=np.empty(children, np.int32),
        counts=np.empty(children, np.int64),
        path=np.empty(items + STACK_DEPTH + 1, np.int32),
        totals=np.empty(2 * items, np.int64),
    )


def _left_on_stack(path: Path, masks: Masks, base: int, stack: Stack, depth: int) -> list[_Task]:
    """A task for each frame with children still to visit. `path` and `base` are the first's."""
    tasks = []
    trail = _path(masks.codes, stack.path[base : base + depth])
    for level in range(depth, -1, -1):
        frame = dict(zip(stack.frames.dtype.names or (), stack.frames[level].item(), strict=True))
        if frame["next"] < frame["stop"]:
            first, stop = frame["next"] - frame["first"], frame["stop"] - frame["first"]
            branch = Branch(
                stack.entries[frame["entries"] : frame["entries"] + frame["size"]].copy(),
                stack.children[frame["first"] : frame["end"]].copy(),
                stack.path[frame["step"] : base + level].copy(),
                Prefix(len(path) + level, frame["step_size"]),
                first,
                stop,
            )
            tasks.append(_Task(path + trail[:level], (masks, branch), first, stop))
    return tasks


def _halves(task: _Task) -> list[_Task]:
    """Split a task's children, so that the number of tasks doubles until all threads have one."""
    middle = (task.first + task.stop) // 2
    if middle == task.first:
        return [task]
    return [replace(task, stop=middle), replace(task, first=middle)]


def _path(codes: Int32s, extensions: Int32s) -> Path:
    return tuple(
        (extension & JOINS, codes.item(extension >> 1)) for extension in extensions.tolist()
    )


def _prefix(path: Path) -> Prefix:
    last_step = max((start for start, (joins, _) in enumerate(path) if not joins), default=0)
    return Prefix(len(path), len(path) - last_step)
