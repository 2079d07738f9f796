"""Algorithms to copy and change, which docs/research/algorithms.md describes."""
