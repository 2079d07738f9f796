"""Running the markets live: a process for each party, with only its own key."""
