"""The nightly job: its ledger, and following files and Delta tables."""
