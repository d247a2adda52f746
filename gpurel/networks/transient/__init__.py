"""Electromechanical transients after a contingency, with the relays that act on them."""
