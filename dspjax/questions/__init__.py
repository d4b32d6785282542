"""Questions that take further fits to answer: what did it cost, how good is it, and what now."""
