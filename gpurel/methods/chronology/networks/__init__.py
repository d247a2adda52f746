"""Each network model as the chronological methods use it."""
