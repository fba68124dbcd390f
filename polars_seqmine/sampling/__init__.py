"""Sampling of ids, after Raïssi and Poncelet."""
