"""A power system as its user describes it: components, series, calendar, and the rules that they must meet."""
