"""SS-BE and SS-MB, after Mendes, Ding and Han.

`miner.MinerState` is all that a miner knows. `update` feeds it, `answer` gives its result, and
`saving` turns it into tables and back.
"""
