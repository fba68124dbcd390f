"""The aggregates, such as `seq_depth`: the expressions of the same names, for GROUP BY.

An aggregate is a scalar macro around `list(…)`. DuckDB gathers and spills each group's events, and
Python answers for up to 2,048 groups at a time.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from polars_seqmine.api.argument_values import time_limits
from polars_seqmine.api.expressions import ExprNamespace
from polars_seqmine.api.questions import GroupQuestion
from polars_seqmine.api.registry import Parameter, parameters_of
from polars_seqmine.errors import SeqMineError
from polars_seqmine.events.columns import DecimalColumn
from polars_seqmine.events.decode import nest, offsets_of, unnest
from polars_seqmine.io.duck import elements_of, to_series
from polars_seqmine.macros.signature import COLUMNS
from polars_seqmine.macros.spelling import struct_of_given, with_default
from polars_seqmine.macros.values import (
    Array,
    Question,
    VectorFunction,
    questions,
    with_ends_on_clock,
)
from polars_seqmine.macros.vectors import VectorEncoder, group_numbers, rows_of
from polars_seqmine.matching import text
from polars_seqmine.matching.pattern import Stage, labels_of
from polars_seqmine.matching.steps import places_among_equals


class _Aggregate(NamedTuple):
    name: str  # of an expression, and of the method of `Groups` that answers it
    returns: str
    gives_times: bool = False  # Python returns their places in the group's list, from 1

    @property
    def parameters(self) -> list[Parameter]:
        return parameters_of(getattr(ExprNamespace, self.name))

    @property
    def constants(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.role not in COLUMNS]


_AGGREGATES = [
    _Aggregate("occurs", "BOOLEAN"),
    _Aggregate("count_matches", "UINTEGER"),
    _Aggregate("depth", "UINTEGER"),
    _Aggregate("step_times", "BIGINT[]", gives_times=True),
]

_LIMITS = ("min_gap", "max_gap", "max_span", "max_skip")
_SHARED = ("pattern", "since", "until", *_LIMITS)  # other constants go to a method of `Groups`

_EVENTS = """list(_seq_event(time, item, "order", define, same)) FILTER (_seq_is_listed(
    item,
    {python}_labels({{'pattern': pattern}}),
    {python}_text({{'pattern': pattern, 'others': (define, max_skip)}})
))"""


def definitions(python: str) -> Iterator[str]:
    """The statements that create the macros. `python` is the prefix of the functions' names."""
    events = _EVENTS.format(python=python)
    for aggregate in _AGGREGATES:
        options = [
            with_default(parameter)
            for parameter in aggregate.parameters
            if parameter.name not in ("time", "pattern")
        ]
        question = struct_of_given(parameter.name for parameter in aggregate.constants)
        answer = f"{python}_{aggregate.name}({{'events': {events}, 'question': {question}}})"
        if aggregate.gives_times:
            answer = f"_seq_times_at({events}, {answer})"
        yield (
            f"CREATE OR REPLACE TEMP MACRO seq_{aggregate.name}"
            f"(time, item, pattern, {', '.join(options)}) AS {answer}"
        )


def functions() -> Iterator[VectorFunction]:
    """The Python functions that the aggregates' macros call."""
    yield VectorFunction("labels", _labels, "VARCHAR[]")
    yield VectorFunction("text", _text, "VARCHAR")
    for aggregate in _AGGREGATES:
        answers = partial(_answers, aggregate, aggregate.constants)
        yield VectorFunction(aggregate.name, answers, aggregate.returns)


def _labels(arguments: Array) -> Array:
    """The labels in each pattern, for DuckDB to compare with the items under their collation."""
    patterns = arguments.field("pattern").to_pylist()
    return pa.array([_labels_in(pattern) for pattern in patterns], pa.list_(pa.string()))


def _text(arguments: Array) -> Array:
    """For each pattern, a text that holds every item that matters to it. NULL if any item may.

    The text has the pattern as it was written too. An item such as `a|b` must reach the matcher,
    which refuses a pattern that has it without quotes.
    """
    texts = []
    for row in arguments.to_pylist():
        pattern = row["pattern"]
        has_others = any(value is not None for value in row["others"].values())
        labels = None if has_others or _sees_every_item(pattern) else _labels_in(pattern)
        texts.append(" ".join([str(pattern), *labels]) if labels else None)
    return pa.array(texts, pa.string())


def _labels_in(pattern: object) -> list[str]:
    """The labels in a pattern. A wrong pattern has none, and is reported when it is matched."""
    if isinstance(pattern, list):
        steps = (step if isinstance(step, list) else [step] for step in pattern)
        items = [item for step in steps for item in step]
        return list(map(str, items)) if {type(item) for item in items} <= {str, int} else []
    tests = (test for stage in _stages(pattern) for test in stage.tests)
    return [label.text for test in tests for label in labels_of(test)]


def _sees_every_item(pattern: object) -> bool:
    """Whether items that the pattern does not spell out can matter, as with `*` or `>>`."""
    return any(
        stage.sees_every_step
        or any(label.has_wildcard for test in stage.tests for label in labels_of(test))
        for stage in _stages(pattern)
    )


def _stages(pattern: object) -> Sequence[Stage]:
    """The stages of pattern text. A list, or text with a mistake, has none."""
    try:
        return text.parse(pattern) if isinstance(pattern, str) else ()
    except SeqMineError:
        return ()


def _answers(aggregate: _Aggregate, constants: list[Parameter], arguments: Array) -> Array:
    """The aggregate's value for each group of a vector, or NULL where the pattern is NULL."""
    events, asked = arguments.flatten()
    parts = []
    for question, places in questions(asked, constants):
        lists = events if len(places) == len(events) else events.take(places)
        if question["pattern"] is None:
            parts.append((places, pl.repeat(None, len(places), eager=True)))
        else:
            parts.append((places, _answer(aggregate, question, lists)))
    if len(parts) == 1:
        return parts[0][1].to_arrow()
    answers = pl.concat((answer.to_frame("answer") for _, answer in parts), how="vertical_relaxed")
    in_order = np.concatenate([places for places, _ in parts]).argsort()
    return answers.to_series().gather(in_order).to_arrow()


def _answer(aggregate: _Aggregate, question: Question, lists: Array) -> pl.Series:
    """The aggregate's value for each list of events, when all share one pattern and its limits."""
    groups = _encoder(question, lists.type, aggregate.gives_times).groups(lists)
    options = [value for name, value in question.items() if name not in _SHARED]
    answers: pl.Series = getattr(groups, aggregate.name)(*options)
    return _places_of_times(answers, lists) if aggregate.gives_times else answers


@lru_cache(32)  # a query asks the same for each of its vectors
def _encoder(question: Question, lists_type: pa.DataType, needs_times: bool) -> VectorEncoder:
    """Check a question against the type of the events, and make the encoder for its vectors."""
    rows = rows_of(pa.nulls(0, lists_type))
    ends = with_ends_on_clock(question, rows.schema["time"])
    conditions = [name for name in rows.columns if name.startswith("define ")]
    given = GroupQuestion(
        question["pattern"],
        time=DecimalColumn("time"),
        order="order" if "order" in rows else None,
        define={name.removeprefix("define "): name for name in conditions},
        same=[name for name in rows.columns if name.startswith("same ")],
        since=ends["since"],
        until=ends["until"],
        limits=time_limits(None, *(question[name] for name in _LIMITS)),
    ).given_for(rows.lazy())
    return VectorEncoder(given, needs_times, question.get("attempt", "best"))


def _places_of_times(times: pl.Series, lists: Array) -> pl.Series:
    """For each time in each group's answer, the place in the group's list of an event at it."""
    groups = group_numbers(lists)
    events = pl.DataFrame(
        {
            "group": groups.astype(np.uint32),
            "time": to_series(elements_of(lists).field("time")),
            "place": places_among_equals(groups) + 1,
        }
    )
    flat_times, groups_of_times = unnest(times)
    answered = pl.DataFrame({"group": groups_of_times, "time": flat_times})
    keys = ["group", "time"]
    placed = answered.join(events.unique(keys), keys, "left", maintain_order="left")
    return nest(placed["place"], offsets_of(times.list.len()))
