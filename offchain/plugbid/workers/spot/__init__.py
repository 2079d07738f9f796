"""The workers of the spot market. The operator and the meter read the gateway's store, since the gateway has no key."""
