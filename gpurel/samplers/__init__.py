"""Samplers of independent states, with the weights that keep every estimate unbiased."""
