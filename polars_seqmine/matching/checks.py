"""Holds given patterns against the table, before they are matched.

What would give a wrong number, or could mean two things, is refused. What gives the right number
to a question that was probably not meant gets a warning.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import Advice, InputValueError, Message, warn
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.jit import Booleans, Int64s
from polars_seqmine.matching import matcher, text
from polars_seqmine.matching.attempts import Attempt, Attempts
from polars_seqmine.matching.given import FEW_PATTERNS, GivenPatterns
from polars_seqmine.matching.holders import holds
from polars_seqmine.matching.pattern import ANY_STEP, Label, Pattern, Stage, Test, labels_of
from polars_seqmine.matching.steps import PieceSteps, Steps
from polars_seqmine.patterns.format import SYNTAX, label_texts
from polars_seqmine.patterns.labels import check_labels, folded
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

_ORDER_ADVICE = Message(
    "give {order} a column that ranks them{}",
    Advice(", such as pl.row_index()", ", or use --row-order"),
)


def prepare(
    given: GivenPatterns, table: EventTable[Piece], attempt: Attempt | None = None
) -> GivenPatterns:
    """Check the patterns against the whole table, and fill in the default ends of the data.

    An operation that follows attempts says which. It shows every drop-out, so it gets a warning if
    even one id hangs on a tie. The others get it if more ids hang on a tie than get past it.
    """
    recording = given.scope.recording
    if table.extent is not None:
        for end in given.missing_ends:
            recording = recording.with_default(end, table.extent)
    given = replace(given, scope=replace(given.scope, recording=recording))

    refuse_unquoted_labels(given, table.labels)
    if given.is_handwritten and len(table.labels):
        _check_unknown_labels(given, table.labels)
    if given.scope.same_columns:
        _refuse_items_without_values(given, table)
    if given.has_repeats:
        list(table.map(partial(refuse_ambiguous_repeats, given, attempt or "best")))
    if given.is_handwritten and len(table.labels):
        if any(contents.has_itemsets for contents in table.contents):
            _warn_of_ties(given, table, warns_of_any_tie=attempt is not None)
        elif given.asks_for_itemsets:
            warn(
                "A pattern has a step of several items, which must all be in one step, and no "
                "step of the table has more than one. For any one of them, write the pattern as "
                "text: '(a | b) -> c'."
            )
    return given


def refuse_unquoted_labels(given: GivenPatterns, items: pl.Series) -> None:
    """Refuse a text in which one of the table's items, such as `a|b`, was read as syntax."""
    if given.shown.dtype == pl.String:
        texts = label_texts(items)
        if with_syntax := texts.filter(texts.str.contains(SYNTAX)).to_list():
            for written in given.shown:
                text.check_unquoted(written, with_syntax)


def refuse_ambiguous_repeats(
    given: GivenPatterns, attempt: Attempt, piece: Piece, context: Context
) -> None:
    """Refuse `a{n}` if an id that does not match has n events of a, some of them in one step."""

    def check(steps: Steps) -> None:
        for row, pattern in enumerate(given):
            for stage in pattern.stages:
                if stage.repeats > 1 and ANY_STEP not in stage.test:
                    doubtful_ids = _ids_with_enough_tied_events(steps, stage)
                    if len(doubtful_ids) and _fails(steps, pattern, attempt)[doubtful_ids].any():
                        raise _ambiguous_repeat_error(given.shown[row], stage)

    PieceSteps(given, piece).map(check, context)


def _fails(steps: Steps, pattern: Pattern, attempt: Attempt) -> Booleans:
    """Whether each id has no match, or a counted attempt that is not complete."""
    fails = ~holds(steps, pattern)
    if attempt != "best":
        attempts = Attempts(steps, pattern, attempt)
        fails[steps.sequences[attempts.starts[attempts.depths() < pattern.depth]]] = True
    return fails


def _ids_with_enough_tied_events(steps: Steps, stage: Stage) -> Int64s:
    """The ids that have the n events of a stage `a{n}`, with several of them in one step."""

    def events_by_step(*labels: Label) -> Int64s:
        events = steps.events_with(steps.codes_of(labels))
        return np.bincount(steps.steps_of(events), minlength=len(steps))

    events = events_by_step(*(label for part in stage.test if len(part) == 1 for label in part))
    for alternative in stage.test:
        if len(alternative) > 1:
            complete_sets = np.minimum.reduce([events_by_step(label) for label in alternative])
            events = np.maximum(events, complete_sets)
    tied_steps = np.flatnonzero(events > 1)
    events_by_history = np.bincount(steps.history_starts, events)
    has_enough = events_by_history[steps.history_starts[tied_steps]] >= stage.repeats
    return steps.sequences[tied_steps[has_enough]].astype(np.int64)


def _ambiguous_repeat_error(written: str, stage: Stage) -> InputValueError:
    return InputValueError(
        Message(
            "In {!r}, {{{}}} may mean {} events or {} different times, and the answers differ: "
            "some ids have those events at one time. To count events, {}. To count different "
            "times, write the steps out, as in 'a -> a'.",
            written[:200],
            *[stage.repeats] * 3,
            _ORDER_ADVICE,
        )
    )


def _check_unknown_labels(given: GivenPatterns, items: pl.Series) -> None:
    """Refuse a label that no event has if it looks like a slip, and otherwise warn of it."""
    unknown = [label for label, codes in given.codes(items).items() if not len(codes)]
    if not unknown:
        return
    known = pl.concat([label_texts(items), pl.Series(given.scope.names, dtype=pl.String)])
    bare = {label.text for label in unknown if not label.is_quoted}
    for label in sorted(bare):
        if label[-1] in text.OPERATOR_ADVICE and label[:-1].strip() in known:
            advice = text.OPERATOR_ADVICE[label[-1]]
            raise InputValueError(f"No event has the item {label!r}. {advice}")
        if "*" in label:
            _refuse_near_wildcard(label, known)
    texts = {label.text for label in unknown}
    check_labels(texts, known.filter(~known.is_in(list(texts))), exact=texts - bare)


def _refuse_near_wildcard(label: str, known: pl.Series) -> None:
    """Refuse a wildcard that would fit some item but for case, spaces or accents."""
    loose = Label(folded(pl.Series([label])).item(), is_quoted=False)
    if len(near := known.filter(folded(known).str.contains(loose.regex))):
        raise InputValueError(
            f"No item fits {label!r}, but {near[0]!r} nearly does. Case, spaces and accents "
            "count: write it as the table does."
        )


def _refuse_items_without_values(given: GivenPatterns, table: EventTable[Piece]) -> None:
    """Refuse an item that never has a value of `same`. It would always seem absent."""
    by_piece = list(table.map(partial(_labels_seen_and_valued, given)))
    seen = set[Label]().union(*(labels for labels, _ in by_piece))
    valued = set[Label]().union(*(labels for _, labels in by_piece))
    if lacking := seen - valued:
        raise InputValueError(
            Message(
                "No event of {!r} has a value in {}, so {same} cannot tie it to other events. "
                "Fill in that column, or leave {same} out.",
                min(lacking).text,
                " and ".join(repr(field.name) for field in given.scope.same_fields),
            )
        )


def _labels_seen_and_valued(
    given: GivenPatterns, piece: Piece, context: Context
) -> tuple[set[Label], set[Label]]:
    """The labels that some event of the piece has, and those that some event with a value has."""
    piece_steps = PieceSteps(given, piece)
    items = piece_steps.row_items()
    code_count = len(piece.encoded.labels) + len(given.scope.names)
    events = np.bincount(items, minlength=code_count)
    valued_events = np.bincount(items[piece_steps.row_has_value()], minlength=code_count)
    codes = given.codes(piece.encoded.labels)
    return (
        {label for label in codes if events[codes[label]].any()},
        {label for label in codes if valued_events[codes[label]].any()},
    )


def _warn_of_ties(given: GivenPatterns, table: EventTable[Piece], warns_of_any_tie: bool) -> None:
    """Warn of ids that miss a stage only because its event ties with the stage before."""
    if len(given) > FEW_PATTERNS or given.scope.layout.order is not None:
        return
    for pattern in given:
        if len(pattern.stages) == 1:
            continue
        tied, passed = table.fold(partial(_count_ties, given, pattern), np.add)
        is_worth_a_warning = tied > (0 if warns_of_any_tie else passed)
        if is_worth_a_warning.any():
            number = int(is_worth_a_warning.argmax())
            earlier, later = pattern.stages[number : number + 2]
            message = Message(
                "Events at one time are in no order, so step {} is out of reach for {:,} {} with "
                "{} at the same time as {}. If such events have an order, {}.",
                number + 2,
                tied[number],
                "id" if tied[number] == 1 else "ids",
                _test_as_text(later.test),
                _test_as_text(earlier.test),
                _ORDER_ADVICE,
            )
            return warn(message)


def _count_ties(given: GivenPatterns, pattern: Pattern, piece: Piece, context: Context) -> Int64s:
    """For each stage after the first: the ids that hang on a tie, and those that get there."""

    def count(steps: Steps) -> Int64s:
        counts = np.zeros((2, len(pattern.stages) - 1), np.int64)
        frontiers = matcher.frontiers(steps, pattern)
        before = next(frontiers)
        for number, frontier in enumerate(frontiers):
            arrives: Booleans = np.zeros(len(steps.chunk), np.bool_)
            arrives[steps.sequences.take(frontier.steps)] = True
            counts[1, number] = np.count_nonzero(arrives)
            if _could_hang_on_a_tie(given, steps, pattern, number + 1):
                tied = before.steps[steps.passing(pattern.stages[number + 1].test)[before.steps]]
                tied_ids = np.unique(steps.sequences.take(tied))
                counts[0, number] = np.count_nonzero(~arrives[tied_ids])
            before = frontier
        return counts

    total: Int64s = np.sum(PieceSteps(given, piece).map(count, context), axis=0)
    return total


def _could_hang_on_a_tie(given: GivenPatterns, steps: Steps, pattern: Pattern, number: int) -> bool:
    """Whether a step that passes this stage and the one before must hold two events for that."""
    earlier, later = pattern.stages[number - 1 : number + 1]
    if not later.within.has_zero or (pattern.limits.min_gap and pattern.limits.min_gap.size):
        return False
    if ANY_STEP in earlier.test | later.test:
        return False
    if any(map(given.is_name, labels_of(earlier.test | later.test))):
        return False
    earlier_codes = steps.codes_of(labels_of(earlier.test))
    return not np.isin(steps.codes_of(labels_of(later.test)), earlier_codes).any()


def _test_as_text(test: Test) -> str:
    return " or ".join(sorted(repr(label.text) for label in labels_of(test))[:3])
