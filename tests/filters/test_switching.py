import itertools

import jax
import numpy as np
from scipy.stats import chisquare

from dspjax.filters.switching import switches_from_uniforms, switches_in_parallel

draw_many = jax.vmap(switches_from_uniforms, (0, None, None))


def test_draws_match_the_enumerated_posterior():
    evidence, (up, down) = np.array([0.5, -1.5, 0.0, 2.0]), (0.2, 0.4)
    paths = np.array(list(itertools.product([0, 1], repeat=4)))
    moves = np.array([[1 - up, up], [down, 1 - down]])[paths[:, :-1], paths[:, 1:]]
    weights = moves.prod(axis=1) * np.exp(paths @ evidence)
    uniforms = np.random.default_rng(0).uniform(size=(100_000, 4))
    drawn = np.asarray(draw_many(uniforms, evidence, np.array([up, down])))
    counts = np.bincount(drawn @ [8, 4, 2, 1], minlength=16)
    assert chisquare(counts, len(drawn) * weights / weights.sum()).pvalue > 1e-3


def test_overwhelming_evidence_decides():
    evidence = np.array([1e30, -1e30, -1e4, 1e4])
    uniforms = np.random.default_rng(0).uniform(size=(50, 4))
    assert (draw_many(uniforms, evidence, np.array([1e-12, 1e-12])) == (evidence > 0)).all()


def test_the_parallel_draw_is_the_same_draw():
    rng = np.random.default_rng(0)
    evidence = rng.normal(size=301) * rng.choice([0.1, 3, 1e4], 301)
    evidence[[0, -1]] = 0.1  # So the rules for the two ends matter.
    arguments = rng.uniform(size=(20, 301)), evidence, np.array([0.02, 0.1])
    in_parallel = jax.jit(jax.vmap(switches_in_parallel, (0, None, None)))
    np.testing.assert_array_equal(in_parallel(*arguments), draw_many(*arguments))
