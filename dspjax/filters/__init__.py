"""Kalman filters, simulation smoothers and likelihoods of linear-Gaussian state spaces."""
