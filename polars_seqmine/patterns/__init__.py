"""Exact sequential patterns."""
