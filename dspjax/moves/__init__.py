"""Metropolis moves of log variances and parameters, with the normal states integrated out.

An innovation omega_t has the variance exp(h_t). In the Gibbs sampler of Kowal, Matteson and Ruppert
(2019) each is drawn given the other, so a small omega_t and a low h_t hold each other in place.
These moves free them. They must be followed by a fresh draw of the states and of the priors'
auxiliary variables.
"""
