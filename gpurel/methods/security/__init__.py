"""Dynamic security: contingencies simulated in time, and what they add to the indices of adequacy."""
