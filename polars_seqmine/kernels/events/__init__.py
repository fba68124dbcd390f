"""Kernels that number, sort and encode rows of events."""
