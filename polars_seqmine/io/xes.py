"""Reads an XES event log (IEEE 1849) as a stream of XML elements, with no tree in memory."""

import unicodedata
from collections import Counter
from xml.parsers import expat

import polars as pl

from polars_seqmine.errors import InputValueError, Message, warn
from polars_seqmine.events.layout import DEFAULT_ORDER
from polars_seqmine.io.sources import InputFile
from polars_seqmine.io.values import NO_EVENTS

MAX_DEPTH = 64
_ID = "case:concept:name"
_TIME = "time:timestamp"
SHORT_NAMES = {_ID: "id", _TIME: "time", "concept:name": "item"}
_EVENTS_PER_FRAME = 2**15


class _Log:
    """The parser's handlers. Attributes of attributes, and of the log itself, are passed over."""

    def __init__(self, file: InputFile) -> None:
        self.file = file
        self.frames: list[pl.DataFrame] = []
        self.events_outside_traces = 0
        self._traces = 0
        self._traces_named = Counter[str]()
        self._open_tags: list[str] = []
        self._trace: dict[str, str] = {}
        self._events: list[dict[str, str]] = []  # of the trace that is open
        self._rows: list[dict[str, str]] = []  # that are in no frame yet

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag: begin a trace or an event, or note an attribute."""
        self._open_tags.append(tag.rpartition(":")[2])
        if len(self._open_tags) > MAX_DEPTH:
            raise InputValueError(f"{self.file} nests elements more than {MAX_DEPTH} deep.")
        match self._open_tags, attributes:
            case [root], _ if root != "log":
                raise InputValueError(f"{self.file} is no XES log: it starts with <{tag}>.")
            case ["log", "trace"], _:
                self._traces += 1
                self._trace = {_ID: f"{self.file} #{self._traces}"}
                self._events = []
            case ["log", "event"], _:
                self.events_outside_traces += 1
            case ["log", "trace", "event"], _:
                self._events.append({})
            case ["log", "trace", _], {"key": key, "value": value}:
                self._trace[f"case:{key}"] = value
            case ["log", "trace", "event", _], {"key": key, "value": value}:
                self._events[-1][key] = value

    def end(self, tag: str) -> None:
        """Handle a closing tag. At the end of a trace, its events become rows."""
        if self._open_tags == ["log", "trace"]:
            name = unicodedata.normalize("NFC", self._trace[_ID].strip())
            self._traces_named[name] += 1
            if self._traces_named[name] > 1:  # traces are different cases, whatever their names
                self._trace[_ID] = f"{name} ({self.file} #{self._traces})"
            self._rows += [event | self._trace for event in self._events or [{NO_EVENTS: "true"}]]
            if len(self._rows) >= _EVENTS_PER_FRAME:
                self.make_frame()
        self._open_tags.pop()

    def make_frame(self) -> None:
        """Move the rows gathered so far into a new frame."""
        keys = dict.fromkeys([*SHORT_NAMES, *(key for row in self._rows for key in row)])
        self.frames.append(pl.DataFrame(self._rows, dict.fromkeys(keys, pl.String)))
        self._rows = []

    def refuse_doctype(self, *_: object) -> None:
        raise InputValueError(
            f"{self.file} has a DOCTYPE, which could define entities. XES needs none: remove it."
        )


def read_xes(file: InputFile, encoding: str | None) -> pl.DataFrame:
    """A row of text for each event, and for each empty trace. A trace's keys start with `case:`."""
    log = _parse_log(file, encoding)
    if log.events_outside_traces:
        warn(
            f"{file} has {log.events_outside_traces:,} events outside any trace. They have no id, "
            "so they were left out."
        )
    rows = pl.concat(log.frames, how="diagonal")
    rows = rows.with_columns(pl.int_range(pl.len()).over(_ID).alias(DEFAULT_ORDER))
    if rows[_TIME].is_null().all():
        rows = rows.with_columns(pl.col(DEFAULT_ORDER).cast(pl.String).alias(_TIME))
    if NO_EVENTS not in rows:
        return rows
    # A row without a time would be dropped, and any time will do for a row that is no step.
    is_empty = pl.col(NO_EVENTS).is_not_null()
    time = pl.when(is_empty).then(pl.col(_TIME).drop_nulls().first()).otherwise(_TIME)
    return rows.with_columns(time, is_empty)


def _parse_log(file: InputFile, encoding: str | None) -> _Log:
    """Run the XML parser over the file, and return the handlers with the rows they gathered."""
    log = _Log(file)
    parser = expat.ParserCreate()
    parser.StartElementHandler = log.start
    parser.EndElementHandler = log.end
    parser.StartDoctypeDeclHandler = log.refuse_doctype
    with file.open() as stream:
        try:
            if encoding is None:  # XML declares its encoding
                parser.ParseFile(stream)
            else:
                parser.Parse(file.text(encoding), True)
        except InputValueError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:  # the last two: its encoding
            advice = Message(" If it is not in the encoding that it declares, name its {encoding}.")
            may_be_encoding = "invalid token" in str(error) or "encoding" in str(error)
            message = Message(
                "{} is not well-formed XML: {}.{}", file, error, advice if may_be_encoding else ""
            )
            raise InputValueError(message) from None
    log.make_frame()
    return log
