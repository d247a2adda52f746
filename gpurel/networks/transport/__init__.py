"""Areas joined by ties of limited capacity, with no impedances: the transport model."""
