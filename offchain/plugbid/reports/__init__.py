"""What a run shows and stores: the terminal summary, the tables and the report."""
