import jax
import numpy as np
import pytest

from dspjax.mcmc import compose, run
from tests.mcmc.toy import Toy, Y, draw_beta, draw_mu, exact_posterior

KEY = jax.random.key(0)


def test_compose_goes_left_to_right_with_distinct_keys():
    def append(label):
        return lambda state, key: [*state, (label, float(jax.random.uniform(key)))]

    labels, numbers = zip(
        *compose(append("a"), compose(append("b"), append("c")))([], KEY), strict=True
    )
    assert labels == ("a", "b", "c")
    assert len(set(numbers)) == 3


def test_compose_names_a_bad_step():
    with pytest.raises(TypeError, match=r"compose\(\*steps\)"):
        compose((draw_beta, draw_mu))
    with pytest.raises(TypeError, match="returned None"):
        compose(lambda state, key: None)(0, KEY)


def test_draws_match_the_exact_posterior_in_the_users_units():
    model = Toy(100 + 7 * Y, shift=100, scale=7)
    _, trace = run(model, KEY, draws=10_000, warmup=50, thin=4)
    draws = np.column_stack([trace["mu"], trace["beta"]])
    mean, sd = exact_posterior(model)
    assert np.abs((draws.mean(0) - mean) / sd).max() < 4.5 / 100
    np.testing.assert_allclose(draws.std(0), sd, rtol=4.5 / 141)


def test_warmup_and_thinning_select_sweeps_of_one_chain():
    _, every = run(Toy(Y), KEY, draws=20, warmup=0)
    state, some = run(Toy(Y), KEY, draws=5, warmup=5, thin=3)
    assert some["sweeps"].tolist() == [8, 11, 14, 17, 20]
    assert some["sweeps"].dtype == int
    for name in every:
        np.testing.assert_array_equal(some[name], every[name][7::3])
    _, more = run(Toy(Y), jax.random.key(1), draws=1, warmup=0, state=state, keep="sweeps")
    assert {name: draws.tolist() for name, draws in more.items()} == {"sweeps": [21]}


def test_the_sweep_is_compiled_once_for_any_data_warmup_and_thinning():
    traces = []

    def noted(state, key):
        traces.append(None)
        return draw_mu(state, key)

    run(Toy(Y, steps=(noted,)), KEY, draws=3, warmup=2, thin=2)
    run(Toy(Y + 1, steps=(noted,)), KEY, draws=3, warmup=9, thin=1)
    assert len(traces) == 1 + 2  # once to compile it, and at each call to see if it has changed


def test_vmap_over_data_equals_separate_runs():
    def fit(y, key):
        return run(Toy(y), key, draws=5, warmup=5, thin=3)[1]["beta"]

    ys, keys = np.stack([Y, Y[::-1]]), jax.random.split(KEY)
    expected = [fit(y, key) for y, key in zip(ys, keys, strict=True)]
    np.testing.assert_allclose(jax.vmap(fit)(ys, keys), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"thin": 1.5}, "thin must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"keep": ["beat"]}, "'beat'.*Choose from beta"),
        ({"keep": []}, "keep is empty"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(Toy(Y), KEY, **{"draws": 5, "warmup": 5} | options)
