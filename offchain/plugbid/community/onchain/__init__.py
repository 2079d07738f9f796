"""The community market on the chain: bids, the roles' steps, the replay, the audit and the explorer's pages."""
