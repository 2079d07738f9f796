"""The virtual power plant's market on the chain."""
