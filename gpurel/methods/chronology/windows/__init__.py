"""The `windows` sampler: importance sampling that aims at loss of load with the stores, and whole years beside it."""
