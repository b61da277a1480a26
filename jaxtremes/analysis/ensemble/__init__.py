"""The probability of a joint event, from several members that each extrapolate the record in their own way.

It is NumPy throughout, on grids and fixed draws: a first answer compiles nothing, and the same data give the same one.
"""
