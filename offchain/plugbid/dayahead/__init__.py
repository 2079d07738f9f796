"""Day-ahead vehicle-to-grid bidding between drivers, an agent and a dispatching centre (Wang et al. 2020)."""
