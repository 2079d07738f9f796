"""A virtual power plant's internal market (Chung et al.)."""
