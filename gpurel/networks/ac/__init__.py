"""The AC network: power flows, and the least shedding that makes a state solvable and then feasible."""
