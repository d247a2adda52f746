"""A case as the arrays that kernels take: outage tables, load groups and cuts."""
