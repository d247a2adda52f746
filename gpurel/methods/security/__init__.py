"""Dynamic security: contingencies simulated in time, and what they add to the indices of adequacy.

    failures     the ways in which components fail, and each as a contingency for the simulator
    proposal     the distribution from which failures are drawn
    evaluation   pruning and simulating the failures that were drawn
    aftermath    the loss of load that an insecure contingency adds, until its load is restored
    totals       the sums over contingencies, and the estimates that they give
    findings     those estimates added to the indices of adequacy
    sampling     the job that runs all this

*Adequacy* is the loss of load in the steady state, which the AC network gives. A contingency is *insecure* if it sheds
more than `--shed-threshold` in the simulation. docs/dynamics.md describes the study.
"""
