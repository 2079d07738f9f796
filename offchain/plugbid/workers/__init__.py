"""`plugbid worker`: the operator, the dispatcher and the meter of each market. Each holds only its own key."""

ROLES = ("operator", "dispatcher", "meter")
