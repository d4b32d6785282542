"""`auto` and the questions on real series, beside the tools that people use for them."""
