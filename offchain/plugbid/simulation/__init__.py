"""`plugbid pilot`, and the simulated chargers, cars and drivers that it plays. No physical charger is involved."""
