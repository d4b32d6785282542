"""The change points of a fit, found by a scan over windows of time in its posterior draws.

A shrinkage prior leaves no innovation at exactly zero, and spreads one change over the times at
which it may have come. So innovations are summed over windows of many widths, and a window's
probability is the share of the draws in which its sum passes a threshold. The module `windows` is
that scan, for every model. It takes one of two rules for the threshold:
`posterior/path_changes.py` has that for the differences of a path, and `shocks` that for the shocks
that a model records, which are its shrunk innovations. `terms` reads those of one series, and
`models/panel/changes.py` those of a panel.
"""
