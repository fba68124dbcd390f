"""Kernels that search for sequential patterns, and count given ones."""
