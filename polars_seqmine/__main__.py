"""`python -m polars_seqmine` is the `seqmine` command."""

from polars_seqmine.cli import main

if __name__ == "__main__":
    main(prog_name="seqmine")
