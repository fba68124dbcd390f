"""Checks the labels that a caller typed against the labels that a table has.

A slip such as "Pay" for "pay" matches nothing. Under an absence or in `exclude` that gives a wrong
number which looks right, so it is refused. Any other unknown label may really have no events, and
gets a warning.
"""

from collections.abc import Collection

import polars as pl

from polars_seqmine.errors import Argument, InputValueError, Message, warn
from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.columns import nearest
from polars_seqmine.patterns.format import label_texts
from polars_seqmine.patterns.query import ItemConditions

_NAMED_IN_A_WARNING = 5
_COMPARED_FOR_A_TYPO = 100_000  # labels of the table
_ACCENTS_AND_SPACES = r"[\u0300-\u036f\s\p{Cf}]"  # Cf has the spaces of no width
_STROKED_LETTERS = {"Ł": "L", "Ø": "O", "Đ": "D"}  # Unicode does not decompose these


def check_labels(
    texts: Collection[str],
    labels: pl.Series,
    *,
    exact: Collection[str] = (),
    argument: str | None = None,
) -> None:
    """Refuse a text that differs from a label only in case, spaces or accents.

    Any other text that is no label gets a warning. An empty table gives neither.

    Args:
        texts: The labels that the caller typed, as `label_texts` writes them.
        labels: The labels of the whole table, of any type.
        exact: Texts that are known to be meant as written. They are never refused.
        argument: The argument that held the texts, for the message.
    """
    known = label_texts(labels)
    typed = pl.Series(sorted(set(texts)), dtype=pl.String)
    unknown = typed.filter(~typed.is_in(known.implode()))
    if unknown.is_empty() or known.is_empty():
        return
    for text, twin in _twins(unknown, known).items():
        if text not in exact:
            raise InputValueError(
                Message(
                    "No event has the item {!r}{}, but some have {!r}. Case, spaces and accents "
                    "count: write it as the table does.",
                    text,
                    Message(", which {} names", Argument(argument)) if argument else "",
                    twin,
                )
            )
    _warn_of_unknown(unknown, known)


def check_item_conditions(conditions: ItemConditions, labels: pl.Series) -> None:
    """Apply `check_labels` to `items`, `exclude`, `with_items`, `first_item` and `last_item`.

    A list of several spellings, such as `exclude=["pay", "Pay"]`, is no slip if it has all the
    spellings that the table has.
    """
    for argument, named in conditions.by_argument().items():
        unknown = label_texts(named.filter(codes_among(named, labels) == len(labels)))
        if len(unknown):
            unnamed = label_texts(labels.filter(codes_among(labels, named) == len(named)))
            harmless = set(unknown) - set(_twins(unknown, unnamed))
            check_labels(unknown.to_list(), labels, exact=harmless, argument=argument)


def _twins(texts: pl.Series, known: pl.Series) -> dict[str, str]:
    """For each text that has one, a known label that differs only in case, spaces or accents."""
    typed = pl.DataFrame({"text": texts, "folded": folded(texts)})
    table = pl.DataFrame({"twin": known, "folded": folded(known)})
    pairs = typed.join(table, on="folded").sort("text", "twin")
    return dict(pairs.select("text", "twin").iter_rows())


def folded(texts: pl.Series) -> pl.Series:
    """The texts in capitals, without spaces and accents."""
    decomposed = texts.str.to_uppercase().str.normalize("NFKD")
    return decomposed.str.replace_all(_ACCENTS_AND_SPACES, "").str.replace_many(_STROKED_LETTERS)


def _warn_of_unknown(unknown: pl.Series, known: pl.Series) -> None:
    """Warn of the first few unknown labels, each with a known label that may be meant."""
    candidates = known.head(_COMPARED_FOR_A_TYPO).to_list()
    notes = []
    for text in unknown.head(_NAMED_IN_A_WARNING):
        similar = nearest(text[:200], candidates)
        notes.append(f"{text!r} (did you mean {similar!r}?)" if similar else repr(text))
    if len(unknown) > len(notes):
        notes.append(f"{len(unknown) - len(notes):,} more")
    warn(f"No event has the item {', or '.join(notes)}.")
