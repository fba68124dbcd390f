"""Parses pattern text, such as `cart -> !help -> pay[..1h]`. docs/questions.md teaches it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from polars_seqmine.errors import InputValueError, SeqMineError
from polars_seqmine.events.times import Gap

if TYPE_CHECKING:
    from lark import Lark, Token

GRAMMAR = r"""
pattern: step (ARROW step)*
step:    ("!" | "^")? either repeat? range? "$"?
either:  both ("|" both)*
both:    item ("," item)*
item:    BARE | QUOTED | "*" | "(" either ")"
repeat:  "{" COUNT "}"
range:   "[" TIME? ".." TIME? "]"

ARROW:   "->" | "→" | ">>"
BARE:    /(?!\s)((?!->|>>)[^!^$*|,"()\[\]{}→])+(?<!\s)/
QUOTED:  /"([^"]|"")*"/
COUNT:   /[0-9]{1,9}/
TIME:    /[0-9]{1,40}(\.[0-9]{1,40})?([a-z][a-z0-9]*)?/
%ignore /\s+/
"""
MAX_STEPS = 1_000
MAX_CHARACTERS = 1_000_000
MAX_DEPTH = 32  # of parentheses
MAX_ALTERNATIVES = 10_000  # in one step, once its parentheses are multiplied out

SYNTAX = r'->|>>|[!^$*|,"()\[\]{}→]'  # a label that has any of this needs quotes
_ARROW = r"->|→|>>"
_QUOTED = r'"(?:[^"]|"")*"'
_EXPECTED = {"ARROW": "an arrow", "BARE": "a label", "COUNT": "a number", "TIME": "a time"}
_SHOWN = 60  # characters on each side of a mistake


Tree: TypeAlias = Any  # a node of Lark's, whose children are nodes and tokens


class Label(NamedTuple):
    text: str
    is_quoted: bool


# A step passes a test if it holds all labels of one alternative. `*` is one with no labels.
Test: TypeAlias = frozenset[frozenset[Label]]


class Range(NamedTuple):
    low: Gap | None = None
    high: Gap | None = None


class Absence(NamedTuple):
    test: Test
    within: Range


@dataclass(frozen=True)
class Stage:
    """One matched step, and how it must follow the one before."""

    test: Test
    absence: Absence | None = None  # of the steps since the one before, or since the id's start
    within: Range = Range()  # noqa: RUF009
    is_next: bool = False
    is_first: bool = False
    is_last: bool = False
    stop: int = 0  # the text up to this stage is the pattern's up to here, and then `suffix`
    suffix: str = ""


@dataclass(frozen=True)
class Pattern:
    text: str
    stages: tuple[Stage, ...]
    closing: Absence | None = None  # of the steps after the match

    @property
    def absences(self) -> list[Absence]:
        return [own for own in (*(stage.absence for stage in self.stages), self.closing) if own]

    @property
    def parts(self) -> list[Stage | Absence]:
        return [*self.stages, *self.absences]

    @property
    def labels(self) -> set[Label]:
        tests = {own.test for own in self.parts}
        return {label for test in tests for alternative in test for label in alternative}

    @property
    def gaps(self) -> list[Gap]:
        return [gap for own in self.parts for gap in own.within if gap]

    @property
    def length(self) -> int:
        """The fewest items that a match has."""
        return sum(max(min(map(len, stage.test)), 1) for stage in self.stages)

    @property
    def sees_every_step(self) -> bool:
        """Whether steps that hold none of its labels matter to it."""
        wild = any(frozenset() in own.test for own in self.parts)
        return wild or any(own.is_next or own.is_first or own.is_last for own in self.stages)

    @property
    def is_plain(self) -> bool:
        """Whether it says no more than a list of steps could."""
        choices = any(len(stage.test) > 1 for stage in self.stages)
        return not (choices or self.absences or self.gaps or self.sees_every_step)

    def prefixes(self) -> list[str]:
        """The text up to each stage, and then the whole if it closes with an absence."""
        texts = [(self.text[: stage.stop] + stage.suffix).strip() for stage in self.stages]
        return texts + [self.text.strip()] * (self.closing is not None)


def quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def is_bare_label(text: str) -> bool:
    return not re.search(SYNTAX, text)


def parse(text: str) -> Pattern:
    """The pattern, or an error that points at the first mistake."""
    from lark import UnexpectedInput

    if len(text) > MAX_CHARACTERS:
        raise InputValueError(f"A pattern's text has at most {MAX_CHARACTERS:,} characters.")
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise _syntax_error(text, error) from None
    return _Reader(text).pattern(tree)


def written_steps(text: str) -> list[str]:
    """The text between the arrows, with any >> in front. What is no pattern is cut at each →."""
    from lark import UnexpectedInput

    try:
        parts = _parser().parse(text).children
    except UnexpectedInput:
        return text.split(" → ")
    return [
        ">> " * (arrow == ">>") + text[step.meta.start_pos : step.meta.end_pos]
        for arrow, step in zip([None, *parts[1::2]], list[Tree](parts[::2]), strict=True)
    ]


def check_unquoted(pattern: Pattern, labels: Iterable[str]) -> None:
    """Refuse a text in which one of these labels stands unquoted, and so was read as syntax."""
    candidates = [label for label in labels if label in pattern.text]
    outside = re.sub(_QUOTED, lambda quoted: '"' * len(quoted[0]), pattern.text)
    for label in sorted(candidates, key=len, reverse=True):
        where_a_label_could_be = (
            rf"(?:^|{_ARROW}|[(,|!^])\s*({re.escape(label)})(?=\s*(?:$|{_ARROW}|[),|\[{{$]))"
        )
        if '"' not in label and (found := re.search(where_a_label_could_be, outside)):
            problem = f"The table has an item {label!r}, but here that was read as syntax"
            raise _mistake(pattern.text, found.start(1), f"{problem}. Write {quote(label)}.")


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(
        GRAMMAR, start="pattern", parser="lalr", keep_all_tokens=True, propagate_positions=True
    )


class _Reader:
    """Makes a pattern of a parse tree, and refuses what the grammar allows but has no meaning."""

    def __init__(self, text: str) -> None:
        self._text = text

    def pattern(self, tree: Tree) -> Pattern:
        steps, arrows = tree.children[::2], [None, *tree.children[1::2], None]
        stages: list[Stage] = []
        absence = None
        for number, step in enumerate(steps):
            parts = {getattr(part, "data", part): part for part in step.children}
            for arrow in arrows[number : number + 2]:
                if arrow == ">>" and ("!" in parts or "repeat" in parts):
                    raise self._at(arrow, ">> cannot stand beside ! or {n}. Write the steps out.")
            if "!" in parts:
                if absence is not None:
                    raise self._at(step, "Two absences in a row are written as one: !(x | y).")
                absence = self._absence(parts, is_at_an_end=number in (0, len(steps) - 1))
                continue
            first = Stage(self._test(parts["either"]), absence, is_next=arrows[number] == ">>")
            stages += self._repeated(first, step, parts, len(stages))
            absence = None
        if not stages:
            raise self._at(tree, "There is no step to match. An absence needs one beside it.")
        return Pattern(self._text, tuple(stages), absence)

    def _absence(self, parts: dict[str, Any], is_at_an_end: bool) -> Absence:
        for part in ("repeat", "$"):
            if part in parts:
                raise self._at(parts[part], "An absence takes no {n} and no $.")
        for items in (parts["either"], parts["either"].children[0]):
            if len(items.children) > 1:
                problem = "! takes one item. For several, use parentheses: !(a | b)."
                raise self._at(items.children[1], problem)
        if "range" in parts and not is_at_an_end:
            problem = "An absence takes a range only at the start or the end of a pattern."
            raise self._at(parts["range"], problem)
        return Absence(self._test(parts["either"]), self._range(parts.get("range")))

    def _repeated(
        self, first: Stage, step: Tree, parts: dict[str, Any], before: int
    ) -> Iterator[Stage]:
        times = int(parts["repeat"].children[1]) if "repeat" in parts else 1
        if not times:
            raise self._at(parts["repeat"], "A step is repeated once or more. For never, use !.")
        if before + times > MAX_STEPS:
            raise self._at(step, f"A pattern has at most {MAX_STEPS:,} steps.")
        if "range" in parts and before + times == 1:
            problem = "The first matched step has no step before it, so it takes no range."
            raise self._at(parts["range"], problem)
        within, written = self._range(parts.get("range")), ""
        if "range" in parts:
            written = self._text[parts["range"].meta.start_pos : parts["range"].meta.end_pos]
        for number in range(1, times + 1):
            follows = before + number > 1
            stage = replace(first, is_first="^" in parts) if number == 1 else Stage(first.test)
            stage = replace(stage, within=within if follows else Range())
            if number == times:
                yield replace(stage, is_last="$" in parts, stop=step.meta.end_pos)
            else:
                suffix = f"{{{number}}}" * (number > 1) + written * follows
                yield replace(stage, stop=parts["either"].meta.end_pos, suffix=suffix)

    def _test(self, either: Tree, depth: int = 0) -> Test:
        if depth > MAX_DEPTH:
            raise self._at(either, f"Parentheses nest at most {MAX_DEPTH} deep.")
        alternatives: set[frozenset[Label]] = set()
        for both in either.children[::2]:
            tests, ways = [self._item(item, depth) for item in both.children[::2]], 1
            for test in tests:
                ways = min(ways * len(test), MAX_ALTERNATIVES + 1)
            if len(alternatives) + ways > MAX_ALTERNATIVES:
                raise self._at(both, f"A step has at most {MAX_ALTERNATIVES:,} alternatives.")
            alternatives.update(frozenset[Label]().union(*own) for own in product(*tests))
        return frozenset(alternatives)

    def _item(self, item: Tree, depth: int) -> Test:
        token = item.children[0]
        if token == "(":
            return self._test(item.children[1], depth + 1)
        if token == "*":
            return frozenset([frozenset()])
        is_quoted = token.type == "QUOTED"
        text = token[1:-1].replace('""', '"') if is_quoted else str(token)
        return frozenset([frozenset([Label(text, is_quoted)])])

    def _range(self, tree: Tree | None) -> Range:
        if tree is None:
            return Range()
        tokens = tree.children
        low, high = (
            self._gap(own) if own.type == "TIME" else None for own in (tokens[1], tokens[-2])
        )
        if low is None and high is None:
            raise self._at(tree, "A range needs a time, as in [..1h] or [5m..].")
        if low and high and low.is_temporal != high.is_temporal:
            if low.size:
                raise self._at(tree, "Both ends of a range are durations, or both are numbers.")
            low = None
        if low and high and low.size > high.size:
            raise self._at(tree, "This range ends before it starts.")
        return Range(low, high)

    def _gap(self, token: "Token") -> Gap:
        given: object = str(token)
        if not token.strip("0123456789."):
            given = Decimal(token) if "." in token else int(token)
        try:
            return Gap.parse("a range", given)
        except SeqMineError:
            problem = (
                "A time is a number, or whole numbers with ns, us, ms, s, m, h, d or w: 1h30m."
            )
            raise self._at(token, problem) from None

    def _at(self, part: Any, problem: str) -> InputValueError:
        return _mistake(self._text, getattr(part, "meta", part).start_pos, problem)


def _syntax_error(text: str, error: Any) -> InputValueError:
    has_ended = getattr(getattr(error, "token", None), "type", "") == "$END"
    place = len(text) if has_ended else error.pos_in_stream
    names = getattr(error, "accepts", None) or getattr(error, "allowed", None) or ()
    literals = {own.name: own.pattern.value for own in _parser().terminals}
    wanted = sorted(_EXPECTED.get(n) or literals[n] for n in set(names) - {"$END", "QUOTED"})
    problem = "The pattern ends too soon" if has_ended else f"{text[place]!r} cannot stand here"
    problem += f": expected {' or '.join(wanted)}." if 0 < len(wanted) < 3 else "."
    arrows = [found.span() for found in re.finditer(_ARROW, text)]
    start = max((stop for _, stop in arrows if stop <= place), default=0)
    step = text[start : min((first for first, _ in arrows if first >= place), default=None)].strip()
    if re.search(r"\w", step) and not is_bare_label(step) and len(step) <= 4 * _SHOWN:
        problem += f" If this is one label, put it in quotes: {quote(step)}."
    return _mistake(text, place, problem)


def _mistake(text: str, place: int, problem: str) -> InputValueError:
    start = max(place - _SHOWN, 0)
    shown = "".join(own if own.isprintable() else " " for own in text[start : place + _SHOWN])
    lead = "…" * (start > 0)
    return InputValueError(
        f"{problem}\n    {lead}{shown}{'…' * (place + _SHOWN < len(text))}\n"
        f"    {' ' * (len(lead) + place - start)}^"
    )
