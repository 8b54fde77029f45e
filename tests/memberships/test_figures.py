"""What Höppner and Klawonn's text says of each of their figures."""

import numpy as np

from benchmarks import fuzzy_figures as figures


def test_equal_sizes_split_the_dense_cluster():
    example = figures.dense_corner()
    inside = [
        (np.linalg.norm(model.cluster_centers_ - [1.5, 8.5], axis=1) < 1.5).sum()
        for model in (example.plain, example.bounded)
    ]
    assert inside == [1, 2]
    np.testing.assert_allclose(example.bounded.membership_sums_, 50)


def test_equal_sizes_draw_centers_to_where_the_rows_are():
    example = figures.fading_density()
    models = example.plain, example.bounded
    assert [(model.cluster_centers_[:, 0] < 5).sum() for model in models] == [3, 4]
    assert example.plain.membership_sums_[-1] < 50 < example.bounded.membership_sums_[-1]
    assert 0 < example.bounded.negative_mass_ < 0.005 * 300


def test_the_outliers_center_moves_to_a_large_cluster():
    example = figures.three_outliers()
    assert np.bincount(example.plain.labels_).tolist() == [50, 50, 3]
    np.testing.assert_allclose(example.bounded.membership_sums_, [34, 34, 35])
    assert example.bounded.cluster_centers_[2].sum() > 10


def test_a_center_that_takes_a_whole_band_repels_the_other():
    example = figures.two_bands()
    assert (example.plain.cluster_centers_[:, 1] > 2.5).tolist() == [False, False, True, True]
    assert (example.bounded.cluster_centers_[:, 1] > 2.5).tolist() == [False, True, True, True]


def test_the_best_match_depends_on_the_sizes():
    large, small = (
        figures.POSITIONS[np.argmin([found.distance for found in figures.moving_prototype(size)])]
        for size in (40, 10)
    )
    assert abs(large - 1) < 0.3
    assert abs(small - 3.5) < 0.3
