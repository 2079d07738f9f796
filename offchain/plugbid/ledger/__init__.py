"""The chain indexed in SQLite, and its audit."""
