"""The hierarchical model of many related series, `Panel`, and its sampler.

On a standardised scale, series i at time t is its own noise around

    signal_it = x_it . (c + d_i)  +  sum over layers l of w_lit f_lt  +  u_it

- x_it are the static columns: a level, seasons, events and predictors. The coefficients c are
  common to all the series, and d_i is the deviation of series i from them.
- Each "layer" f_l is a sum of changing terms that the series have in common, and w_l are its fixed
  weights. The main layer has the shared trend and the like, with weights of 1. A factor is a copy
  of it with other weights. A changing common coefficient is a layer whose weights are a predictor.
- The "row" u_i is the sum of the changing terms that are the series' own. The rows have some
  hyperparameters in common.

A shared term adds to c and the layers, an own term to d_i and the rows, and a pooled term to all
four. Rows and layers are sums of terms, and so take the same sweep as a model of one series.

A sweep, which is one iteration of the sampler, has four steps:

1. `hyperparameter_moves.move_hyperparameters` updates what the rows' priors have in common.
2. `effects.draw_effects` draws c, every d_i and their priors' scales, with the rows integrated out.
3. `shared.draw_shared` draws the rows' states, and sweeps each layer jointly with the rows' mean.
4. `rows.draw_own` sweeps each row and its noise, given all the rest.

The modules `inputs`, `parts`, `pilot` and `building` make the arrays that `state.py` describes.
`draws.py` and `ends.py` record a draw, and `future.py` forecasts from one.
"""
