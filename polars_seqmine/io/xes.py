"""Reads an XES event log (IEEE 1849) as a stream of XML elements, with no tree in memory."""

from collections import Counter
from typing import IO
from xml.parsers import expat

import polars as pl

from polars_seqmine.errors import InputValueError, warn

MAX_DEPTH = 64
STANDARD_NAMES = {"case:concept:name": "id", "time:timestamp": "time", "concept:name": "item"}
_EVENTS_PER_FRAME = 2**15


class _Log:
    """The parser's handlers. Attributes of attributes, and of the log itself, are passed over."""

    def __init__(self, name: object) -> None:
        self.name, self.traces = name, 0
        self.loose_events = self.empty_traces = 0
        self.names = Counter[str]()
        self.frames: list[pl.DataFrame] = []
        self.rows: list[dict[str, str]] = []
        self._open: list[str] = []
        self._trace: dict[str, str] = {}
        self._events: list[dict[str, str]] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag.rpartition(":")[2])
        if len(self._open) > MAX_DEPTH:
            raise InputValueError(f"{self.name} nests elements more than {MAX_DEPTH} deep.")
        match self._open, attributes:
            case [root], _ if root != "log":
                raise InputValueError(f"{self.name} is no XES log: it starts with <{tag}>.")
            case ["log", "trace"], _:
                self.traces += 1
                self._trace, self._events = {"case:concept:name": f"{self.name} #{self.traces}"}, []
            case ["log", "event"], _:
                self.loose_events += 1
            case ["log", "trace", "event"], _:
                self._events.append({})
            case ["log", "trace", _], {"key": key, "value": value}:
                self._trace[f"case:{key}"] = value
            case ["log", "trace", "event", _], {"key": key, "value": value}:
                self._events[-1][key] = value

    def end(self, tag: str) -> None:
        if self._open == ["log", "trace"]:
            self._name_apart()
            self.empty_traces += not self._events
            self.rows += [event | self._trace for event in self._events]
            if len(self.rows) >= _EVENTS_PER_FRAME:
                self.flush()
        self._open.pop()

    def _name_apart(self) -> None:
        """Traces are different cases, even if they have one name."""
        name = self._trace["case:concept:name"]
        self.names[name] += 1
        if self.names[name] > 1:
            self._trace["case:concept:name"] = f"{name} ({self.name} #{self.traces})"

    def flush(self) -> None:
        keys = dict.fromkeys([*STANDARD_NAMES, *(key for row in self.rows for key in row)])
        self.frames.append(pl.DataFrame(self.rows, dict.fromkeys(keys, pl.String)))
        self.rows = []

    def refuse_doctype(self, *_: object) -> None:
        raise InputValueError(
            f"{self.name} has a DOCTYPE, which could define entities. XES needs none: remove it."
        )


def read_xes(stream: IO[bytes], name: object) -> pl.DataFrame:
    """A row for each event, all as text. A trace's attributes start with `case:`."""
    log, parser = _Log(name), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = log.start, log.end
    parser.StartDoctypeDeclHandler = log.refuse_doctype
    try:
        parser.ParseFile(stream)
    except InputValueError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:  # the last two: its encoding
        raise InputValueError(f"{name} is not well-formed XML: {error}.") from None
    log.flush()
    if log.loose_events:
        warn(
            f"{name} has {log.loose_events:,} events outside any trace. They have no id, so they "
            "were left out."
        )
    if log.empty_traces:
        warn(
            f"{name} has {log.empty_traces:,} traces with no events. Supports are shares of the "
            "others."
        )
    events = pl.concat(log.frames, how="diagonal")
    if events["time:timestamp"].is_null().all():
        position = pl.int_range(pl.len()).over("case:concept:name").cast(pl.String)
        events = events.with_columns(position.alias("time:timestamp"))
    return events
