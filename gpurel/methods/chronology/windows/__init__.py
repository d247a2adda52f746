"""The `windows` sampler: importance sampling for systems that need their stores every day.

A sampled year is one weather year, of which only a few days are simulated. Each such day is a *window*. The days are
drawn by their risk, and in most the outages at one step are *tilted* towards a loss of load. A weight undoes both, so
the weighted losses of a sample's windows are an unbiased estimate of that year's. Where single days gain nothing, a
window is a whole year. docs/daily-storage.md describes the method.

`study` is the entry point. These modules draw and simulate the windows:

    directions           the sets of areas whose lost MW a tilt raises
    fleet                the components that can fail, and what each takes from a direction
    proposal             the distribution of the windows, as plain arrays that a checkpoint keeps
    sampler              the drawing of windows from a proposal
    simulators           from windows to their losses, in one CPU kernel
    timelines            the same for a GPU or a power flow
    source               from those losses to the samples that the accumulator takes

These train the proposal. They decide only how soon the error falls, and cannot bias a result:

    budget               the threads and the time that the training may use
    outage_distribution  the distribution of the MW that one direction loses
    ranking              each day's reserve, for a set of areas taken as one node
    probing              trial dispatches that correct the ranking
    search               the choice of the sets to rank and the days to probe
    aiming               from the search's findings to the rates of the days and their tilts
    dual_cuts            the further directions of a DC power flow
    pilots               pilot runs, and the refitting of a proposal to them
    training             the order of that work, and the choice between days and whole years
"""
