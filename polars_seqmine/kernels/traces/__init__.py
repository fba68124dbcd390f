"""Kernels on graphs of events."""
