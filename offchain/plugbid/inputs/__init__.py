"""Users' files, read as they come."""
