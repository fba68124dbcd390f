"""SS-BE and SS-MB, after Mendes, Ding and Han.

`miner.Miner` is all that a miner knows. `update` feeds it, `report` gives its result, and `saving`
turns it into tables and back.
"""
