"""Version 2 of the day-ahead contract. Its calls and events are today's, and its billing rule differs."""
