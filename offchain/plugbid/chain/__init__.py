"""Talking to the contracts: connection, artifacts, deployment, signing and sending."""

import sys

# Importing eth-account raises the recursion limit to 100,000. A deeply nested file would then overflow the C stack
# and kill the process, where it should raise RecursionError.
_limit = sys.getrecursionlimit()
import eth_account  # noqa: E402, F401

sys.setrecursionlimit(_limit)
