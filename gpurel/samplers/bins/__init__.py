"""Importance sampling over bins of capacity and demand, fitted to Gibbs chains (Almeida 2020, chapter 5).

`sampler` gives the proposal and its weight, and runs the other modules in this order:

1. `modes` lists the ways to fail, each of which gets a component of the mixture.
2. `gibbs` samples the failure region.
3. `clusters` groups the values of each variable in bins.
4. `fitting` gives the bins their probabilities, and the strata their shares of the samples.
5. `tables` turns the fit into the tables that the kernel draws from.
"""
