"""The reader of PyPSA networks, which works without PyPSA itself.

First `tables` brings a netCDF file, a folder of CSV files or a network in memory into one form, which `components`
defines. Then `network` turns that into a `PowerFlowCase`, with the help of these modules:

    reading     the state that the others share: active components, electric buses, capacities and profiles
    snapshots   weighted snapshots as time steps of equal length
    resources   generators, and what stands behind the links to buses of other carriers
    stores      storage units and stores
    branches    lines, transformers and links, with the standard `types`
    unused      warnings about the data that were not read

docs/networks.md lists what becomes of each kind of component.
"""
