"""Electricity markets for electric vehicles, planned in Python and settled by Solidity contracts.

PYTEST_DONT_REWRITE: without this word, pytest warns any program that imports plugbid before it starts pytest.
"""
