"""What the models of several series are made of: a regression for each, side by side."""
