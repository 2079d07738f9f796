"""The driver's side of the spot market: the page for a phone, and the same steps for the terminal."""
