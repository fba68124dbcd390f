"""Threads, progress, stopping and scratch space, for every layer above."""
