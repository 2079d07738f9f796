"""Electricity markets for electric vehicles, planned in Python and settled by Solidity contracts."""
