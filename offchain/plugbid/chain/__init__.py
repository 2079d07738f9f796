"""Talking to the contracts: connection, artifacts, deployment, signing and sending."""
