"""What people are shown of each kind of result: a module for each kind, which `registry.py` lists."""
