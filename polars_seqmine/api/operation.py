"""How an operation is declared. Its function, method, macro and command all follow from that.

An operation's arguments are the keys of a `TypedDict`, each annotated with an `Option`. Type
checkers read the `TypedDict`, and this module makes a signature, a docstring and checks from it.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import chain
from types import NoneType
from typing import (
    Any,
    Concatenate,
    Literal,
    ParamSpec,
    Protocol,
    TypeAlias,
    TypeVar,
    cast,
    get_args,
    get_origin,
    overload,
)

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.errors import InputTypeError
from polars_seqmine.runtime.context import Context, pool_size
from polars_seqmine.runtime.lazy import deferred, streamed
from polars_seqmine.runtime.progress import Progress

Options = ParamSpec("Options")
Function = TypeVar("Function", bound=Callable[..., Any])


class ArrowStream(Protocol):
    """A PyArrow table, a pandas frame, a DuckDB relation, or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Frame: TypeAlias = pl.DataFrame | pl.LazyFrame | ArrowStream


_CHECKS: dict[object, Callable[[str, Any], Any]] = {
    bool: checks.flag,
    int: checks.whole,
    float: checks.share,
    str: checks.text,
}


class Role(Enum):
    """What an argument is to a door that must translate it."""

    VALUE = auto()  # a number, a flag or a choice
    GAP = auto()
    ITEMS = auto()  # one label, or several
    IDS = auto()  # one or more columns
    KEYS = auto()  # one or more columns of groups
    TIME = auto()  # a column, as are the next four
    ITEM = auto()
    ORDER = auto()
    LISTS = auto()
    COHORT = auto()
    CONDITIONS = auto()  # Boolean columns by name
    TABLE = auto()  # a second frame
    PATTERNS = auto()  # a second frame, a list of patterns, or text
    PATTERN = auto()  # a list of steps, or text
    ANCHOR = auto()  # the same, where a command takes only text
    SIZE = auto()  # of memory. A macro has neither this nor a client: it gets all its rows at once
    CLIENT = auto()


@dataclass(frozen=True)
class Option:
    """What an annotation says of an argument beyond its type."""

    help: str
    default: object = None  # unless the argument is required
    role: Role = Role.VALUE
    # By default a `VALUE` is checked by its type: an int is from 1 up, and a float is a share.
    check: Callable[[str, Any], Any] | None = None
    replaces: tuple[str, ...] = ()  # the arguments whose columns are not read if this is given
    flag_help: str | None = None  # where `help` speaks of things that only Python has


@dataclass(frozen=True)
class Parameter:
    name: str
    type: Any
    option: Option
    is_required: bool
    is_positional: bool = False

    @property
    def role(self) -> Role:
        return self.option.role

    @property
    def types(self) -> tuple[Any, ...]:
        """The alternatives of its type."""
        return (
            (self.type,)
            if get_origin(self.type) is Literal
            else get_args(self.type) or (self.type,)
        )

    @property
    def choices(self) -> tuple[str, ...]:
        return next((get_args(own) for own in self.types if get_origin(own) is Literal), ())

    def checked(self, value: object) -> object:
        if value is None and NoneType in self.types:
            return None
        if self.choices:
            return checks.choice(self.name, value, self.choices)
        check = self.option.check or (self.role is Role.VALUE and _CHECKS.get(self.types[0]))
        return check(self.name, value) if check else value


@dataclass(frozen=True)
class Result:
    """An operation's result, as SQL must know it before it has seen any rows."""

    schema: Callable[[pl.DataType, pl.DataType], Mapping[str, pl.DataType]]  # by item and time type
    leading: tuple[str, ...] = ()  # the arguments whose columns come first
    keeps_rows: bool = False  # whether all columns of the input come first
    # The columns that only some calls give, each with the SQL condition on the arguments.
    optional: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Declaration:
    function: Callable[..., Any]
    frames: Callable[..., Iterator[pl.DataFrame]]  # the same at once, with the result in parts
    parameters: list[Parameter]
    result: Result | None  # None if its macro is plain SQL

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    def with_role(self, *roles: Role) -> list[Parameter]:
        return [own for own in self.parameters if own.role in roles]


OPERATIONS: dict[str, Declaration] = {}


@dataclass(frozen=True)
class Plan:
    """Work whose arguments have been checked, and that has not yet run.

    The columns that it gives get the schema's names in order. `run` may give them in several
    frames if it is `streamed`, and then a lazy result passes each on as it comes.
    """

    schema: Mapping[str, pl.DataType]
    run: Callable[[Context], pl.DataFrame | Iterable[pl.DataFrame]]
    streamed: bool = False


class Operation(Protocol[Options]):
    """A public function as type checkers see it."""

    __name__: str

    @overload
    def __call__(
        self, frame: pl.LazyFrame, /, *args: Options.args, **kwargs: Options.kwargs
    ) -> pl.LazyFrame: ...

    @overload
    def __call__(
        self, frame: pl.DataFrame | ArrowStream, /, *args: Options.args, **kwargs: Options.kwargs
    ) -> pl.DataFrame: ...


def operation(
    result: Result | None,
) -> Callable[
    [Callable[Concatenate[pl.LazyFrame, Options], Plan | pl.LazyFrame]], Operation[Options]
]:
    """Make a public function of one that returns a plan or a query: lazy in, lazy out."""

    def declare(plan: Callable[..., Plan | pl.LazyFrame]) -> Operation[Options]:
        def public(frame: Frame, /, **options: Any) -> pl.DataFrame | pl.LazyFrame:
            planned = plan(as_lazy(frame), **options)
            if isinstance(planned, pl.LazyFrame):
                return planned if isinstance(frame, pl.LazyFrame) else planned.collect()
            frames = functools.partial(_frames, plan.__name__, planned, options)
            if not isinstance(frame, pl.LazyFrame):
                return pl.concat(frames(), rechunk=False)
            schema = pl.Schema(planned.schema)
            return (
                streamed(lambda _: frames(), schema)
                if planned.streamed
                else deferred(frames, schema)
            )

        def in_frames(frame: pl.LazyFrame, /, **options: Any) -> Iterator[pl.DataFrame]:
            planned = plan(frame, **options)
            if isinstance(planned, pl.LazyFrame):
                return iter([planned.collect()])
            return _frames(plan.__name__, planned, options)

        function = _with_signature(plan, public, Frame, pl.DataFrame | pl.LazyFrame)
        frames = _with_signature(plan, in_frames, pl.LazyFrame, Iterator[pl.DataFrame])
        OPERATIONS[plan.__name__] = Declaration(function, frames, parameters_of(plan), result)
        return cast(Operation[Options], function)

    return declare


def declared(function: Function) -> Function:
    """Give a function that is no operation the signature, help and checks of its options."""
    first, *_ = inspect.signature(function).parameters.values()
    returns = inspect.signature(function).return_annotation
    return cast(Function, _with_signature(function, function, first.annotation, returns))


@functools.cache
def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    """Those that a function declares, which are all but its first."""
    _, *others = inspect.signature(inspect.unwrap(function)).parameters.values()
    found = []
    for own in others:
        if own.kind is own.VAR_KEYWORD:
            (options,) = get_args(own.annotation)
            for name, annotation in options.__annotations__.items():
                type_, option = get_args(annotation)
                found.append(Parameter(name, type_, option, name in options.__required_keys__))
        else:
            type_, option = get_args(own.annotation)
            found.append(Parameter(own.name, type_, option, is_required=True, is_positional=True))
    return found


def with_arguments(doc: str | None, parameters: list[Parameter]) -> str:
    """A docstring with a section on the arguments, in front of its other sections."""
    lines = ["Args:", *(_wrapped(f"{own.name}: {own.option.help}") for own in parameters)]
    paragraphs = inspect.cleandoc(doc or "").split("\n\n")
    sections = ("Returns:", "Raises:", "Examples:")
    place = next(
        (n for n, own in enumerate(paragraphs) if own.startswith(sections)), len(paragraphs)
    )
    return "\n\n".join([*paragraphs[:place], "\n".join(lines), *paragraphs[place:]])


@functools.cache  # many operations share an option, and this runs on import
def _wrapped(entry: str) -> str:
    return textwrap.fill(entry, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _with_signature(
    source: Callable[..., Any], call: Callable[..., Any], first_type: object, returns: object
) -> Callable[..., Any]:
    """`call`, as a function that passes it every option that `source` declares, checked."""
    parameters, (first, *_) = parameters_of(source), inspect.signature(source).parameters.values()
    kinds = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = inspect.Signature(
        [
            first.replace(annotation=first_type),
            *(
                inspect.Parameter(
                    own.name,
                    kinds[own.is_positional],
                    default=inspect.Parameter.empty if own.is_required else own.option.default,
                    annotation=own.type,
                )
                for own in parameters
            ),
        ],
        return_annotation=returns,
    )

    @functools.wraps(source)
    def function(*args: Any, **kwargs: Any) -> Any:
        try:
            given = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise TypeError(f"{source.__qualname__}() {error}") from None
        options = {
            own.name: own.checked(given.get(own.name, own.option.default)) for own in parameters
        }
        return call(given[first.name], **options)

    function.__signature__ = signature  # type: ignore[attr-defined]
    function.__doc__ = with_arguments(source.__doc__, parameters)
    return function


def _frames(title: str, plan: Plan, options: Mapping[str, Any]) -> Iterator[pl.DataFrame]:
    """Run a plan. There is at least one frame."""
    # Dask runs a task on each of a worker's threads, so by default a task takes no more.
    threads = options.get("threads") or (1 if options.get("client") else pool_size())
    with Progress(title, options.get("progress")) as progress:
        found = plan.run(Context(threads, progress))
    frames = iter([found] if isinstance(found, pl.DataFrame) else found)
    first = next(frames, pl.Schema(plan.schema).to_frame())
    for frame in chain([first], frames):
        yield pl.DataFrame(dict(zip(plan.schema, frame, strict=True)))


def as_lazy(frame: object) -> pl.LazyFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy()
    if hasattr(frame, "__arrow_c_stream__") and not isinstance(frame, pl.Series):
        try:
            return pl.DataFrame(frame).lazy()
        except (ValueError, TypeError, pl.exceptions.PolarsError) as error:
            raise InputTypeError(
                f"Polars cannot take a column of this {type(frame).__name__}: {error}. Select "
                "only the columns that you need, or cast that one."
            ) from error
    advice = " For a file, pass pl.scan_parquet(path)." if isinstance(frame, str) else ""
    raise InputTypeError(
        "Expected a Polars DataFrame or LazyFrame, or an Arrow stream such as a pandas frame, "
        f"but got {type(frame).__name__}.{advice}"
    )
