"""The samplers for generation and transmission together, under the DC or the AC power flow.

- `mixtures` has the `cuts` and the `ce` sampler, and `load_levels` has `--strata load`.
- `dual_cuts` finds the cuts that they aim at, among states that `contingency_ranking` helps to choose.
- `cut_risk` estimates how much each cut matters, and `components` turns the cuts into a mixture.
"""
