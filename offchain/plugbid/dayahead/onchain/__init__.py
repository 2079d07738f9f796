"""The day-ahead market on the chain."""
