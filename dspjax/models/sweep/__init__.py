"""The sampler of one sum of terms that is seen through noise. Every model is made of such sums.

A model of one series is one of them. A model of several series stacks one for each series.
"""
