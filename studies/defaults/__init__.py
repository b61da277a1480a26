"""Every public test, interval, selector and clustering at its defaults, on simulated records of known structure.

Each module has ``STUDIES``: by name, functions of the number of runs that yield (world, size, measure, value).
"""
