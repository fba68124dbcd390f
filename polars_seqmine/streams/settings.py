"""The checked parameters of a stream miner."""

from dataclasses import dataclass

from polars_seqmine.events.limits import TimeLimits


@dataclass(frozen=True)
class Settings:
    """SS-BE has `prune_every`, and SS-MB `max_nodes`."""

    min_support: float
    error: float
    batch_size: int
    batch_support: float
    max_length: int | None
    limits: TimeLimits
    prune_every: int | None = None
    max_nodes: int | None = None
