"""Studies that are made of runs: sweeps, sensitivities and capacity credit."""
