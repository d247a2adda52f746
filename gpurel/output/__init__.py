"""Results on their way to the user, and back.

`saving` and `loading` write and read a study's folder. `views/` says what people are shown of each kind of result, and
`terminal` and `report/` show it. Nothing here imports JAX, and matplotlib is imported only when a report is written.
"""
