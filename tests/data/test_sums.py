"""Subtotals are recognised without a word such as "Total", and chance makes none."""

import numpy as np
import pandas as pd
import pytest

from dspjax.data.sums import totals_among


def shops(count, times=24, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(6, 1, count) * np.linspace(1, 1.2, times)[:, None]
    return pd.DataFrame(sizes * rng.lognormal(0, noise, (times, count))).add_prefix("shop")


def test_a_subtotal_is_found_by_its_numbers_in_any_order():
    Y = shops(12)
    Y = Y.assign(Coast=Y.iloc[:, :6:2].sum(axis=1), Hills=Y.iloc[:, 1:6:2].sum(axis=1))
    Y = Y.assign(West=Y["Coast"] + Y["Hills"], Acme=Y.iloc[:, :12].sum(axis=1)).round()
    assert set(totals_among(Y.sort_index(axis=1))) == {"Coast", "Hills", "West", "Acme"}


def test_a_subtotal_of_more_series_than_times_is_found_by_its_name():
    north, south = shops(60, 12).add_prefix("north/"), shops(60, 12, seed=1).add_prefix("south/")
    Y = pd.concat([north, south], axis=1).assign(north=north.sum(axis=1))
    assert set(totals_among(Y)) == {"north"}


@pytest.mark.parametrize(("times", "noise"), [(10, 0.003), (10, 0.05), (36, 0.002)])
def test_no_series_of_many_is_a_subtotal_by_chance(times, noise):
    assert not totals_among(shops(500, times, noise).round())
