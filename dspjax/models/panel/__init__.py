"""What a `Panel` is made of.

    signal_it = columns_it . (common + deviations_i) + sum over layers of weights_it path_t + own_it

Each term gives static columns, or states that change, or both. The states of one series make a row,
and those that the series have in common make layers. Both take the sweep of an `Additive` model.
"""
