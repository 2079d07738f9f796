"""Agreed schedules as instructions for chargers."""
