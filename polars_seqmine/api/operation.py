"""How an operation is declared. Its function, method, macro and command all follow from that.

An operation's arguments are the keys of a `TypedDict`, each annotated with an `Option`. Type
checkers read the `TypedDict`, and this module makes a signature, a docstring and checks from it.
"""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import (
    Any,
    Concatenate,
    ParamSpec,
    Protocol,
    TypeVar,
    cast,
    get_args,
    overload,
)

import polars as pl

from polars_seqmine.api import plan as plans
from polars_seqmine.api.arguments import Role as Role
from polars_seqmine.api.plan import Frame as Frame
from polars_seqmine.api.plan import as_lazy as as_lazy
from polars_seqmine.api.registry import OPERATIONS as OPERATIONS
from polars_seqmine.api.registry import Declaration as Declaration
from polars_seqmine.api.registry import Parameter as Parameter
from polars_seqmine.api.registry import Result as Result
from polars_seqmine.api.registry import with_arguments as with_arguments
from polars_seqmine.runtime.context import Context

Options = ParamSpec("Options")
Function = TypeVar("Function", bound=Callable[..., Any])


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
    flag_repeats: bool = False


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
        self,
        frame: pl.DataFrame | plans.ForeignFrame,
        /,
        *args: Options.args,
        **kwargs: Options.kwargs,
    ) -> pl.DataFrame: ...


def operation(
    result: Result | None,
) -> Callable[[Callable[Concatenate[pl.LazyFrame, Options], Plan]], Operation[Options]]:
    """Make a public function of one that returns a plan: lazy in, lazy out."""

    def declare(plan: Callable[..., Plan]) -> Operation[Options]:
        def public(frame: Any, /, **options: Any) -> Any:
            planned = plan(as_lazy(frame), **options)
            return plans.Plan(
                plan.__name__,
                planned.schema,
                planned.run,
                threads=options.get("threads"),
                progress=options.get("progress"),
                client=options.get("client"),
                streamed=planned.streamed,
            ).result_for(frame)

        function = _with_signature(plan, public, Frame, pl.DataFrame | pl.LazyFrame)
        OPERATIONS[plan.__name__] = Declaration(function, parameters_of(plan), result)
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
    if "parameters" in vars(function):
        return cast(list[Parameter], vars(function)["parameters"])
    _, *others = inspect.signature(inspect.unwrap(function)).parameters.values()
    found = []
    for own in others:
        if own.kind is own.VAR_KEYWORD:
            (options,) = get_args(own.annotation)
            for name, annotation in options.__annotations__.items():
                type_, option = get_args(annotation)
                found.append(
                    Parameter(
                        name,
                        type_,
                        option,
                        name in options.__required_keys__,
                        False,
                        option.default,
                    )
                )
        else:
            type_, option = get_args(own.annotation)
            found.append(Parameter(own.name, type_, option, is_required=True, is_positional=True))
    return found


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
                    default=inspect.Parameter.empty if own.is_required else own.default,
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
        options = {own.name: own.checked(given.get(own.name, own.default)) for own in parameters}
        return call(given[first.name], **options)

    function.__signature__ = signature  # type: ignore[attr-defined]
    function.__doc__ = with_arguments(source.__doc__, parameters)
    return function
