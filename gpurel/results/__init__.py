"""What each kind of study returns.

Each kind has a module, which holds its class, reads it back from JSON, lays it out as flat tables, and says whether it
is finished. `kinds.py` lists them all.
"""
