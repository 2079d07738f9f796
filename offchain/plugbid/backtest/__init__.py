"""Planning many days of the same files."""
