"""Checking a ledger without trusting whoever ran the market."""
