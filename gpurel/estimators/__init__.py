"""The estimators, which turn weighted samples into reliability indices with standard errors.

Independent states are summed in `states.py`, and their errors come from second moments. Histories are summed in
`sequential.py`, and their errors come from batch means. Both allow for what a sample cannot rule out, by the bound in
`zero_failure.py`.

An *item* is a column of `Evaluation.items`: a figure of a network's own, such as the MW shed at one bus.
"""
