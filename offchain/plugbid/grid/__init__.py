"""Unit commitment and economic dispatch."""
