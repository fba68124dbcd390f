"""Parses pattern text, such as `cart -> !help -> pay[..1h]`. docs/questions.md teaches it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

from polars_seqmine.errors import InputValueError, SeqMineError
from polars_seqmine.events.times import Gap
from polars_seqmine.matching.pattern import (
    ANY_STEP,
    Absence,
    Alternative,
    Label,
    Range,
    Stage,
    Test,
)
from polars_seqmine.patterns.format import SYNTAX

if TYPE_CHECKING:
    from lark import Lark, Token

GRAMMAR = r"""
pattern: step (ARROW step)*
step:    ("!" | "^")? either repeat? range? "$"?
either:  both ("|" both)*
both:    item ("," item)*
item:    BARE | QUOTED | "(" either ")"
repeat:  "{" COUNT "}"
range:   "[" TIME? ".." TIME? "]"

ARROW:   "->" | "→" | ">>"
BARE:    /(?!\s)((?!->|>>)[^!^$|,"()\[\]{}→])+(?<!\s)/
QUOTED:  /"([^"]|"")*"/
COUNT:   /[0-9]{1,9}/
TIME:    /[0-9]{1,40}(\.[0-9]{1,40})?([a-z][a-z0-9]*)?/
%ignore /\s+/
"""
MAX_STEPS = 1_000
MAX_CHARACTERS = 1_000_000
MAX_DEPTH = 32  # of parentheses
MAX_ALTERNATIVES = 10_000  # in one step, once its parentheses are multiplied out

# What people write who know regular expressions, and how to ask for that here.
OPERATOR_ADVICE = {
    "+": "There is no + for 'once or more'. Any steps may lie between matched ones, so b finds "
    "one b or more, and b{2} finds two or more.",
    "?": "There is no ? for an optional step. Any steps may lie between matched ones, so leave "
    "it out: a -> c finds both a, c and a, b, c.",
}

_ARROW = r"->|→|>>"
_QUOTED = r'"(?:[^"]|"")*"'
_EXPECTED = {"ARROW": "an arrow", "BARE": "a label", "COUNT": "a number", "TIME": "a time"}
_SHOWN = 60  # characters on each side of a mistake

ParseNode: TypeAlias = Any  # of Lark's parse tree. Its children are nodes and tokens


def quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def is_bare_label(text: str) -> bool:
    return not re.search(SYNTAX, text)


def parse(text: str) -> tuple[Stage, ...]:
    """The pattern's stages, or an error that points at the first mistake."""
    return tuple(_PatternParser(text).stages)


def prefixes(text: str) -> list[str]:
    """The text up to each stage, and then the whole text if it closes with an absence."""
    parser = _PatternParser(text)
    texts = [(text[:stop] + suffix).strip() for stop, suffix in parser.cuts]
    return [*texts, text.strip()] if parser.stages[-1].closing else texts


def written_steps(text: str) -> list[str]:
    """The text between the arrows, with any >> in front. What is no pattern is cut at each →."""
    from lark import UnexpectedInput

    try:
        parts = _parser().parse(text).children
    except UnexpectedInput:
        return text.split(" → ")
    return [
        ">> " * (arrow == ">>") + text[step.meta.start_pos : step.meta.end_pos]
        for arrow, step in zip([None, *parts[1::2]], list[ParseNode](parts[::2]), strict=True)
    ]


def check_unquoted(text: str, labels: Iterable[str]) -> None:
    """Refuse a text in which one of these labels stands unquoted, and so was read as syntax."""
    candidates = [label for label in labels if label in text and '"' not in label]
    outside_quotes = re.sub(_QUOTED, lambda quoted: '"' * len(quoted[0]), text)
    for label in sorted(candidates, key=len, reverse=True):
        where_a_label_could_be = (
            rf"(?:^|{_ARROW}|[(,|!^])\s*({re.escape(label)})(?=\s*(?:$|{_ARROW}|[),|\[{{$]))"
        )
        if unquoted := re.search(where_a_label_could_be, outside_quotes):
            problem = f"The table has an item {label!r}, but here that was read as syntax"
            raise _mistake(text, unquoted.start(1), f"{problem}. Write {quote(label)}.")


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(
        GRAMMAR, start="pattern", parser="lalr", keep_all_tokens=True, propagate_positions=True
    )


class _PatternParser:
    """Reads a text into stages, and refuses what the grammar allows but has no meaning."""

    def __init__(self, text: str) -> None:
        from lark import UnexpectedInput

        self._text = text
        self.stages: list[Stage] = []
        # For each stage: where to cut the text, and what to add, to get the pattern up to it.
        self.cuts: list[tuple[int, str]] = []
        if len(text) > MAX_CHARACTERS:
            raise InputValueError(f"A pattern's text has at most {MAX_CHARACTERS:,} characters.")
        try:
            tree = _parser().parse(text)
        except UnexpectedInput as error:
            raise _syntax_error(text, error) from None
        self._read_steps(tree)

    def _read_steps(self, tree: ParseNode) -> None:
        """Add the stages of each written step. An absence goes to the stage beside it."""
        steps = tree.children[::2]
        arrows = [None, *tree.children[1::2], None]
        absence = None
        for number, step in enumerate(steps):
            parts = {getattr(part, "data", part): part for part in step.children}
            for arrow in arrows[number : number + 2]:
                if arrow == ">>" and ("!" in parts or "repeat" in parts):
                    raise self._at(arrow, ">> cannot stand beside ! or {n}. Write the steps out.")
            if "!" in parts:
                if absence is not None:
                    raise self._at(step, "Two absences in a row are written as one: !(x | y).")
                absence = self._read_absence(parts, is_at_an_end=number in (0, len(steps) - 1))
                continue
            self._add_stages(step, parts, absence, is_next=arrows[number] == ">>")
            absence = None
        if not self.stages:
            raise self._at(tree, "There is no step to match. An absence needs one beside it.")
        self.stages[-1] = replace(self.stages[-1], closing=absence)

    def _read_absence(self, parts: dict[str, ParseNode], is_at_an_end: bool) -> Absence:
        """The absence for a written step with `!`, or an error if it has what no absence takes."""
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
        return Absence(
            self._read_alternatives(parts["either"]), self._read_range(parts.get("range"))
        )

    def _add_stages(
        self, step: ParseNode, parts: dict[str, ParseNode], absence: Absence | None, is_next: bool
    ) -> None:
        """Add the stage for one written step, or the n stages for `a{n}`."""
        test = self._read_alternatives(parts["either"])
        repeats = int(parts["repeat"].children[1]) if "repeat" in parts else 1
        if not repeats:
            raise self._at(parts["repeat"], "A step is repeated once or more. For never, use !.")
        if len(self.stages) + repeats > MAX_STEPS:
            raise self._at(step, f"A pattern has at most {MAX_STEPS:,} steps.")
        range_text = ""
        if "range" in parts:
            if len(self.stages) + repeats == 1:
                problem = "The first matched step has no step before it, so it takes no range."
                raise self._at(parts["range"], problem)
            range_text = self._text[parts["range"].meta.start_pos : parts["range"].meta.end_pos]
        within = self._read_range(parts.get("range"))

        for number in range(1, repeats + 1):
            follows = bool(self.stages)
            stage = Stage(test, within=within if follows else Range())
            if number == 1:
                stage = replace(
                    stage, absence=absence, is_next=is_next, is_first="^" in parts, repeats=repeats
                )
            if number == repeats:
                stage = replace(stage, is_last="$" in parts)
                self.cuts.append((step.meta.end_pos, ""))
            else:
                suffix = f"{{{number}}}" * (number > 1) + range_text * follows
                self.cuts.append((parts["either"].meta.end_pos, suffix))
            self.stages.append(stage)

    def _read_alternatives(self, either: ParseNode, depth: int = 0) -> Test:
        """The test for items joined by `|` and `,`, with its parentheses multiplied out."""
        if depth > MAX_DEPTH:
            raise self._at(either, f"Parentheses nest at most {MAX_DEPTH} deep.")
        alternatives: set[Alternative] = set()
        for both in either.children[::2]:
            tests = [self._read_item(item, depth) for item in both.children[::2]]
            combinations = 1
            for test in tests:
                combinations = min(combinations * len(test), MAX_ALTERNATIVES + 1)
            if len(alternatives) + combinations > MAX_ALTERNATIVES:
                raise self._at(both, f"A step has at most {MAX_ALTERNATIVES:,} alternatives.")
            alternatives.update(frozenset[Label]().union(*chosen) for chosen in product(*tests))
        return frozenset(alternatives)

    def _read_item(self, item: ParseNode, depth: int) -> Test:
        """The test for one label, for `*`, or for alternatives in parentheses."""
        token = item.children[0]
        if token == "(":
            return self._read_alternatives(item.children[1], depth + 1)
        if token == "*":
            return frozenset([ANY_STEP])
        is_quoted = token.type == "QUOTED"
        text = token[1:-1].replace('""', '"') if is_quoted else str(token)
        return frozenset([frozenset([Label(text, is_quoted)])])

    def _read_range(self, node: ParseNode | None) -> Range:
        if node is None:
            return Range()
        low = self._range_end(node.children[1])
        high = self._range_end(node.children[-2])
        if low is None and high is None:
            raise self._at(node, "A range needs a time, as in [..1h] or [5m..].")
        if low and high and low.is_temporal != high.is_temporal:
            if low.size:
                raise self._at(node, "Both ends of a range are durations, or both are numbers.")
            low = None
        if low and high and low.size > high.size:
            raise self._at(node, "This range ends before it starts.")
        return Range(low, high)

    def _range_end(self, token: "Token") -> Gap | None:
        """One end of a time range, or None if that end is open."""
        if token.type != "TIME":
            return None
        size: object = str(token)
        if not token.strip("0123456789."):
            size = Decimal(token) if "." in token else int(token)
        try:
            return Gap.parse("a range", size)
        except SeqMineError:
            problem = (
                "A time is a number, or whole numbers with ns, us, ms, s, m, h, d or w: 1h30m."
            )
            raise self._at(token, problem) from None

    def _at(self, part: Any, problem: str) -> InputValueError:
        """An error that points at a node or a token of the text."""
        return _mistake(self._text, getattr(part, "meta", part).start_pos, problem)


def _syntax_error(text: str, error: Any) -> InputValueError:
    """Turn the parser's error into a message that shows the place and suggests a cure."""
    has_ended = getattr(getattr(error, "token", None), "type", "") == "$END"
    place = len(text) if has_ended else error.pos_in_stream
    if advice := OPERATOR_ADVICE.get(text[place : place + 1]):
        return _mistake(text, place, advice)
    if re.search(r"\{\s*[0-9]+\s*,$", text[: place + 1]):
        return _mistake(text, place, "{n} takes one number, and finds that many steps or more.")

    terminals = getattr(error, "accepts", None) or getattr(error, "allowed", None) or ()
    literals = {terminal.name: terminal.pattern.value for terminal in _parser().terminals}
    expected = sorted(
        _EXPECTED.get(name) or literals[name] for name in set(terminals) - {"$END", "QUOTED"}
    )
    problem = "The pattern ends too soon" if has_ended else f"{text[place]!r} cannot stand here"
    problem += f": expected {' or '.join(expected)}." if 0 < len(expected) < 3 else "."

    arrows = list(re.finditer(_ARROW, text))
    start = max((arrow.end() for arrow in arrows if arrow.end() <= place), default=0)
    stop = min((arrow.start() for arrow in arrows if arrow.start() >= place), default=None)
    step = text[start:stop].strip()
    if re.search(r"\w", step) and not is_bare_label(step) and len(step) <= 4 * _SHOWN:
        problem += f" If this is one label, put it in quotes: {quote(step)}."
    return _mistake(text, place, problem)


def _mistake(text: str, place: int, problem: str) -> InputValueError:
    """An error that shows the text around a place, with a caret under it."""
    start = max(place - _SHOWN, 0)
    excerpt = text[start : place + _SHOWN]
    shown = "".join(character if character.isprintable() else " " for character in excerpt)
    lead = "…" * (start > 0)
    return InputValueError(
        f"{problem}\n    {lead}{shown}{'…' * (place + _SHOWN < len(text))}\n"
        f"    {' ' * (len(lead) + place - start)}^"
    )
