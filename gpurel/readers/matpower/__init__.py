"""The reader of MATPOWER cases, from .m and .mat files.

`fields` gets the matrices out of a file, `tables` checks them and names their columns, and `network` turns their rows
into buses, generators, lines and stores. A .m file is never run: `statements` splits it up, `script` follows its
assignments, and `arithmetic` evaluates their right-hand sides.
"""
