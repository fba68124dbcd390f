"""Frequent traces in graphs of events, after Campagna and Pagh."""
