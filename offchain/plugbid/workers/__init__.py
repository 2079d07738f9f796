"""What `plugbid worker` does as the operator, the dispatcher or the meter of each market. live/loop.py runs it."""
