"""The network models, which say how much load a state must shed."""
