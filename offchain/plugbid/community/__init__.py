"""A prosumer-to-vehicle community market (Faia et al. 2021)."""
