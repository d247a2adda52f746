"""The readers of PSS/E's power flow (.raw) and dynamics (.dyr) files.

`records` splits a line of either file into fields. For a .raw file, `layout` says where each version keeps its fields,
`sections` walks through the file, and `raw` hands each record to its reader in `buses`, `generators`, `branches` or
`transformers`, which adds it to the `RawNetwork` of `network`.
"""
