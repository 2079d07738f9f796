"""Simulated chargers and cars, and the pilot that runs a gateway with them. No physical charger is involved."""
