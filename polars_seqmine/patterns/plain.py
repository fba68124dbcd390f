"""The tasks of a search that needs only earliest matches (kernels/patterns/search.py)."""

from dataclasses import dataclass, replace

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
    work=2**23, mask_items=64 * kernels.MAX_WORDS, mask_bytes=2**29, passing_steps=2**16
)
STACK_DEPTH = 256


@dataclass(frozen=True)
class PlainTask:
    """A run of the children of one prefix, and all below them."""

    limits: SearchLimits
    path: Path
    node: SuffixNode | tuple[Masks, MaskNode]
    first: int
    stop: int

    def first_pattern(self) -> Path:
        return self._child(self.first)

    def advance(self, scratch: Scratch, output: Output) -> list["PlainTask"]:
        if isinstance(self.node, SuffixNode):
            left = self._scan(self.node, scratch, output)
        else:
            masks, branch = self.node
            planes = len(masks.later) + len(masks.holds)
            stack = _stack(scratch, planes * (len(branch.entries) + 64))
            branch = branch._replace(first=self.first, stop=self.stop)
            depth, _ = kernels.descend(masks, branch, self.limits, BUDGET.work, stack, output)
            left = self._left_on_stack(self.path, masks, len(branch.last_step), stack, depth)
        return [half for task in left for half in task.halves()]

    def halves(self) -> list["PlainTask"]:
        """Split the children, so that the number of tasks doubles until all threads have one."""
        middle = (self.first + self.stop) // 2
        if middle == self.first:
            return [self]
        return [replace(self, stop=middle), replace(self, first=middle)]

    def _child(self, child: int) -> Path:
        if isinstance(self.node, SuffixNode):
            codes, children = self.node.suffixes.codes, self.node.suffixes.children
        else:
            codes, children = self.node[0].codes, self.node[1].children
        return self.path + path_of(children[child : child + 1], codes)

    def _scan(self, fork: SuffixNode, scratch: Scratch, output: Output) -> list["PlainTask"]:
        stack = _stack(scratch, 2 * kernels.MAX_WORDS * (BUDGET.passing_steps + 64))
        tally = scratch.get(new_tally, len(fork.suffixes.codes))
        reached, suffixes, depth = kernels.scan(
            fork, self.first, self.stop, self.limits, BUDGET, stack, tally, output
        )
        rest = [replace(self, first=reached)] if reached < self.stop else []
        if depth == kernels.FINISHED:
            return rest
        path = self._child(reached - 1)
        if depth == kernels.HANDED_BACK:
            return [_open(self.limits, path, suffixes), *rest]
        return self._left_on_stack(path, build_masks(suffixes, self.limits), 1, stack, depth) + rest

    def _left_on_stack(
        self, path: Path, masks: Masks, base: int, stack: Stack, depth: int
    ) -> list["PlainTask"]:
        """A task for each frame with children to visit. `path` and `base` are the first frame's."""
        tasks = []
        trail = path_of(stack.path[base : base + max(depth, 0)], masks.codes)
        for level in range(depth, -1, -1):
            frame = dict(zip(kernels.FRAME.names or (), stack.frames[level].item(), strict=True))
            if frame["next"] < frame["stop"]:
                first, stop = frame["next"] - frame["first"], frame["stop"] - frame["first"]
                branch = MaskNode(
                    stack.entries[frame["entries"] : frame["entries"] + frame["size"]].copy(),
                    stack.children[frame["first"] : frame["end"]].copy(),
                    stack.path[frame["step"] : base + level].copy(),
                    Prefix(len(path) + level, frame["step_size"]),
                    first,
                    stop,
                )
                tasks.append(
                    PlainTask(self.limits, path + trail[:level], (masks, branch), first, stop)
                )
        return tasks


def plain_tasks(encoded: Encoded, limits: SearchLimits, scratch: Scratch) -> list[PlainTask]:
    codes = np.arange(len(encoded.labels), dtype=np.int32)
    itemsets = encoded.has_itemsets()
    table = Suffixes(encoded.tokens, codes, codes[:0], np.empty(0, np.int64), 0, 0, itemsets)
    tally = scratch.get(new_tally, len(codes))
    root, _ = project(table, encoded.starts, NO_EXTENSION, Prefix(0, 0), limits, tally)
    if not len(root.children):
        return []
    task = _open(limits, (), root)
    return task.halves() if root.steps > BUDGET.passing_steps else [task]


def _open(limits: SearchLimits, path: Path, suffixes: Suffixes) -> PlainTask:
    """A task for all the children of a projection, in the form that suits it."""
    last_step = max((start for start, (joins, _) in enumerate(path) if not joins), default=0)
    prefix, children = Prefix(len(path), len(path) - last_step), len(suffixes.children)
    if kernels.suits_masks(suffixes, BUDGET):
        masks = build_masks(suffixes, limits)
        return PlainTask(
            limits, path, (masks, kernels.root_node(masks, suffixes, prefix)), 0, children
        )
    offsets = offsets_of(suffixes.counts)
    starts = np.empty(offsets[-1], np.uint32)
    deliver(suffixes, offsets.copy(), starts)
    return PlainTask(limits, path, SuffixNode(suffixes, offsets, starts, prefix), 0, children)


def _stack(scratch: Scratch, frame_size: int) -> Stack:
    """With room for several frames of that many words."""
    return scratch.get(_new_stack, max(4 * frame_size, BUDGET.passing_steps))


def _new_stack(words: int) -> Stack:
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
