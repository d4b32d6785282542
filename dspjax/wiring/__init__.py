"""What joins terms, priors and a noise into a sampler: one model, one state and one sweep."""
