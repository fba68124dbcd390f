"""The nightly job: a miner in a state file, which is given only the rows that it has not counted.

`nightly` runs the job. `new_files` and `appends` find the new rows of files and of Delta tables,
by comparing their `fingerprints` with the `ledger`. `feeding` gives those rows to the miner.
"""
