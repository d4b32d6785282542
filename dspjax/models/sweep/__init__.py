"""The sampler of one sum of terms that is seen through noise. Every model is made of such sums.

A model of one series is one of them. A model of several series stacks one for each series.
A "sweep" is one iteration of the sampler: a list of steps `(state, key) -> state`, each run once.
"""
