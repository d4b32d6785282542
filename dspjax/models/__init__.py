"""The models. Each is a first state, the steps of a sweep, and a way to record a draw."""
