"""The models. Each has an initial state, the steps of an MCMC sweep, and a way to record a draw."""
