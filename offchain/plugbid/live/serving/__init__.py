"""What the HTTP API and the gateway share: the server, its limits on clients, and the reference page."""
