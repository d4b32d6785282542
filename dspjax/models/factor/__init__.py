"""The factor model: its arrays, the steps on its latent factors, and their alignment."""
