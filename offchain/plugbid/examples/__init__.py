"""Algorithms to copy and change, which docs/algorithms.md describes."""
