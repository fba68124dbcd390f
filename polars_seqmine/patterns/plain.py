"""The tasks of a search that needs only earliest matches (kernels/patterns/search.py).

A `RootTask` projects the table on the empty prefix. A `ProjectionTask` prepares a projection for
the search of its children: as a `SuffixTask` if it has many items, and as a `MaskTask` if few.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.patterns import search as kernels
from polars_seqmine.kernels.patterns.masks import Masks, build_masks
from polars_seqmine.kernels.patterns.search import Budget, MaskNode, Stack, SuffixNode
from polars_seqmine.kernels.patterns.suffixes import (
    NO_EXTENSION,
    Prefix,
    SearchLimits,
    Suffixes,
    deliver,
    new_tally,
    project,
)
from polars_seqmine.kernels.patterns.tree import Output, Path, path_of
from polars_seqmine.runtime.scratch import Scratch

BUDGET = Budget(
    work=2**22, mask_items=64 * kernels.MAX_WORDS, mask_bytes=2**29, passing_steps=2**16
)
STACK_DEPTH = 256


@dataclass(frozen=True)
class RootTask:
    """The whole search of some sequences."""

    limits: SearchLimits
    encoded: Encoded

    def first_pattern(self) -> Path:
        return ()

    def advance(self, scratch: Scratch, output: Output) -> list["ProjectionTask"]:
        """Find the frequent items, and return the task that searches below them."""
        encoded = self.encoded
        codes = np.arange(len(encoded.labels), dtype=np.int32)
        no_children, no_counts = np.empty(0, np.int32), np.empty(0, np.int64)
        table = Suffixes(
            encoded.tokens, codes, no_children, no_counts, 0, 0, encoded.has_itemsets()
        )
        tally = scratch.get(new_tally, len(codes))
        root, _ = project(table, encoded.starts, NO_EXTENSION, Prefix(0, 0), self.limits, tally)
        return [ProjectionTask(self.limits, (), root)] if len(root.children) else []


@dataclass(frozen=True)
class ProjectionTask:
    """All that lies below the prefix `path`."""

    limits: SearchLimits
    path: Path
    suffixes: Suffixes

    def first_pattern(self) -> Path:
        return self.path

    def advance(self, scratch: Scratch, output: Output) -> list["SuffixTask"] | list["MaskTask"]:
        """Choose masks or suffixes for the projection, and return the tasks that search it."""
        limits, path, suffixes = self.limits, self.path, self.suffixes
        last_step = max((start for start, (joins, _) in enumerate(path) if not joins), default=0)
        prefix = Prefix(len(path), len(path) - last_step)
        children = len(suffixes.children)
        is_large = suffixes.steps > BUDGET.passing_steps
        if kernels.suits_masks(suffixes, BUDGET):
            masks = build_masks(suffixes, limits)
            root = kernels.root_node(masks, suffixes, prefix)
            by_masks = MaskTask(limits, path, masks, root, 0, children)
            return _halves(by_masks) if is_large else [by_masks]
        offsets = offsets_of(suffixes.counts)
        starts = np.empty(offsets[-1], np.uint32)
        deliver(suffixes, offsets.copy(), starts)
        node = SuffixNode(suffixes, offsets, starts, prefix)
        by_suffixes = SuffixTask(limits, path, node, 0, children)
        return _halves(by_suffixes) if is_large else [by_suffixes]


@dataclass(frozen=True)
class SuffixTask:
    """The children from `first` to `stop` of a prefix with many items, and all below them."""

    limits: SearchLimits
    path: Path
    node: SuffixNode
    first: int
    stop: int

    def first_pattern(self) -> Path:
        return self._path_to(self.first)

    def advance(
        self, scratch: Scratch, output: Output
    ) -> list["SuffixTask | MaskTask | ProjectionTask"]:
        """Search for some milliseconds, and return the tasks that are left."""
        stack = _stack(scratch, BUDGET.passing_steps, BUDGET.mask_items)
        tally = scratch.get(new_tally, len(self.node.suffixes.codes))
        reached, suffixes, depth = kernels.scan(
            self.node, self.first, self.stop, self.limits, BUDGET, stack, tally, output
        )
        siblings = _halves(replace(self, first=reached)) if reached < self.stop else []
        if depth == kernels.FINISHED:
            return [*siblings]
        path = self._path_to(reached - 1)
        if depth == kernels.HANDED_BACK:
            return [ProjectionTask(self.limits, path, suffixes), *siblings]
        masks = build_masks(suffixes, self.limits)
        return [*_left_on_stack(self.limits, path, masks, 1, stack, depth), *siblings]

    def _path_to(self, child: int) -> Path:
        suffixes = self.node.suffixes
        return self.path + path_of(suffixes.children[child : child + 1], suffixes.codes)


@dataclass(frozen=True)
class MaskTask:
    """The children from `first` to `stop` of a prefix with few items, and all below them."""

    limits: SearchLimits
    path: Path
    masks: Masks
    node: MaskNode
    first: int
    stop: int

    def first_pattern(self) -> Path:
        child = self.node.children[self.first : self.first + 1]
        return self.path + path_of(child, self.masks.codes)

    def advance(self, scratch: Scratch, output: Output) -> list["MaskTask"]:
        """Search for some milliseconds, and return the tasks that are left."""
        masks = self.masks
        node = self.node._replace(first=self.first, stop=self.stop)
        stack = _stack(scratch, len(node.entries), len(masks.codes))
        depth, _ = kernels.descend(masks, node, self.limits, BUDGET.work, stack, output)
        return _left_on_stack(self.limits, self.path, masks, len(node.last_step), stack, depth)


ChildrenTask = TypeVar("ChildrenTask", SuffixTask, MaskTask)


def _halves(task: ChildrenTask) -> list[ChildrenTask]:
    """Split a task's children, so that the number of tasks doubles until all threads have one."""
    middle = (task.first + task.stop) // 2
    if middle == task.first:
        return [task]
    return [replace(task, stop=middle), replace(task, first=middle)]


def _left_on_stack(
    limits: SearchLimits, path: Path, masks: Masks, base: int, stack: Stack, depth: int
) -> list[MaskTask]:
    """Make tasks of the frames, up to `depth`, that have children still to visit.

    `path` is the prefix of the lowest frame. What extends it begins at `stack.path[base]`.
    """
    tasks = []
    extensions = path_of(stack.path[base : base + max(depth, 0)], masks.codes)
    for level in range(depth, -1, -1):
        frame = dict(zip(kernels.FRAME.names or (), stack.frames[level].item(), strict=True))
        if frame["next"] < frame["stop"]:
            first, stop = frame["next"] - frame["first"], frame["stop"] - frame["first"]
            node = MaskNode(
                stack.entries[frame["entries"] : frame["entries"] + frame["size"]].copy(),
                stack.children[frame["first"] : frame["end"]].copy(),
                stack.path[frame["step"] : base + level].copy(),
                Prefix(len(path) + level, frame["step_size"]),
                first,
                stop,
            )
            tasks += _halves(MaskTask(limits, path + extensions[:level], masks, node, first, stop))
    return tasks


def _stack(scratch: Scratch, entries: int, items: int) -> Stack:
    """This thread's stack, with room for several frames of that many entries and items."""
    frame_words = (entries + 64) * (items // 32 + 1)
    return scratch.get(_new_stack, max(4 * frame_words, BUDGET.passing_steps))


def _new_stack(words: int) -> Stack:
    items = 64 * kernels.MAX_WORDS
    children = 2 * items * 64
    return Stack(
        frames=np.empty(STACK_DEPTH, kernels.FRAME),
        entries=np.empty(words, np.uint32),
        columns=np.empty(words, np.uint64),
        children=np.empty(children, np.int32),
        counts=np.empty(children, np.int64),
        path=np.empty(items + STACK_DEPTH + 1, np.int32),
        rows=np.empty(items // 8 * kernels.ROW_SIZE, np.uint8),
        joinable=np.empty(32, np.uint64),
        identity=np.arange(32, dtype=np.uint32),
    )
