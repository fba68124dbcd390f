"""Kernels of the analyses: pattern text, statistics and summaries."""
