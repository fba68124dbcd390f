#!/bin/sh
# Brings a table of frequent patterns up to date with a growing folder of Parquet files.
# Each run reads only the new files, and one that dies can simply be run again.
#
#   sh examples/nightly.sh EVENTS_FOLDER OUTPUT_FOLDER
set -eu

seqmine ssbe "$1" --min-support 0.02 --max-length 5 --close-after 30m \
    --state "$2/miner.state" -o "$2/patterns.parquet"
