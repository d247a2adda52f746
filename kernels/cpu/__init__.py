"""Kernels that numba compiles for one CPU core.

They allocate nothing: the caller passes in every array, those for results and scratch space included. They also release
Python's global interpreter lock, so threads can run them side by side, each with its own `system.Workspace`.

Each module builds on those listed before it:

    compiling      the decorators that compile a function, and the cache of machine code
    transport      the maximum flow between areas
    sharing        the split of the unserved load among the areas
    states         the evaluation of independent states, with no stores
    store_state    a store's record, and what a step does to it before and after the dispatch
    merit_order    the order in which stores discharge and charge
    storage        one step of the dispatch policy
    charge_bound   one step of a lower bound on the stores' charge
    chains         outage histories, and their importance-sampling weights
    system         a case's tables, and the state of its areas, ties and stores in one step
    losses         the dispatch from one loss of load to the next
    windows        the simulation behind the `windows` sampler
    probes         the trial dispatches by which that sampler finds the risky days
    segments       the dispatch and the bound over outages that were drawn elsewhere

A span of steps runs from its first step up to, but not including, its `end`.
"""
