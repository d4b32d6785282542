"""Metropolis moves on log variances and parameters, with the states integrated out.

In the paper's sweep omega and h pin each other. These moves free them, and must be followed by a
fresh draw of the states and of the priors' auxiliary variables.
"""
