"""The spot market run live: chargers on one side, the planner and the contract on the other.

See docs/operators/gateway.md.
"""
