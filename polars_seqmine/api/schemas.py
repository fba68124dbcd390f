"""The shapes of results, by the types of the items and of the times."""

from collections.abc import Mapping
from typing import TypeAlias

import polars as pl

from polars_seqmine.events.times import span_dtype
from polars_seqmine.patterns.query import BOUNDS, pattern_schema

Schema: TypeAlias = dict[str, pl.DataType]

_FLOAT, _COUNT, _SMALL = pl.Float64(), pl.Int64(), pl.UInt32()


def with_pattern_type(schema: Mapping[str, pl.DataType], dtype: pl.DataType) -> Schema:
    """For patterns that were given as text, and so are shown as text."""
    return {**schema, "pattern": dtype}


def patterns(label: pl.DataType, _: pl.DataType) -> Schema:
    return dict(pattern_schema(label))


def estimates(label: pl.DataType, time: pl.DataType) -> Schema:
    return patterns(label, time) | BOUNDS


def estimates_by_period(label: pl.DataType, time: pl.DataType) -> Schema:
    return {"period": time} | estimates(label, time)


def summary(label: pl.DataType, time: pl.DataType) -> Schema:
    return patterns(label, time) | {"uses": _COUNT, "coverage": _FLOAT, "bits": _FLOAT}


def matches(label: pl.DataType, time: pl.DataType) -> Schema:
    return {"pattern": _steps(label), "start": time, "end": time}


def surroundings(*_: pl.DataType) -> Schema:
    return {"occurrence": _SMALL, "distance": _COUNT, "stage": _SMALL}


def funnel(label: pl.DataType, time: pl.DataType) -> Schema:
    return {
        "step": _SMALL,
        "pattern": _steps(label),
        "count": _COUNT,
        "conversion": _FLOAT,
        "total_conversion": _FLOAT,
        "median_gap": span_dtype(time),
        "median_time": span_dtype(time),
    }


def transitions(label: pl.DataType, time: pl.DataType) -> Schema:
    return {
        "source": label,
        "target": label,
        "occurrences": _COUNT,
        "count": _COUNT,
        "share": _FLOAT,
        "median_gap": span_dtype(time),
        "p90_gap": span_dtype(time),
    }


def paths(label: pl.DataType, time: pl.DataType) -> Schema:
    return {
        "path": _steps(label),
        "cut": pl.Boolean(),
        "count": _COUNT,
        "support": _FLOAT,
        "median_time": span_dtype(time),
    }


def rules(label: pl.DataType, time: pl.DataType) -> Schema:
    return {
        "antecedent": _steps(label),
        "consequent": _steps(label),
        "count": _COUNT,
        "support": _FLOAT,
        "confidence": _FLOAT,
        "lift": _FLOAT,
        "median_gap": span_dtype(time),
        "order_lift": _FLOAT,
    }


def contrasts(label: pl.DataType, time: pl.DataType) -> Schema:
    return patterns(label, time) | dict.fromkeys(["rest_support", "odds_ratio", "p_value"], _FLOAT)


def stays(label: pl.DataType, time: pl.DataType) -> Schema:
    zone = pl.Struct({"low": label, "high": label})
    return {"time": time, "time_end": time, "order": _SMALL, "item": zone}


def _steps(label: pl.DataType) -> pl.DataType:
    return pl.List(pl.List(label))
