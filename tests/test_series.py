"""The loops over sales histories, against plain NumPy."""

import numpy as np
import pytest
from scipy import optimize

from invbatch.forecast import history, rules, season, series
from invbatch.forecast.pool import Outlook
from invbatch.forecast.stockouts import Outages
from invbatch.inputs.sales import partitions as book
from invbatch.inputs.sales.lines import Batch
from invbatch_kernels.native import Kernel


def sales_of(random, items):
    sold = random.poisson(4, (30, items)) * (random.random((30, items)) < random.uniform(0, 1, items))
    return sold * (np.arange(30)[:, None] >= random.choice([0, 3, 20, 40], items)) * 1.0


@pytest.mark.parametrize("items", [3, 16, 101])
@pytest.mark.parametrize("has_outages", [False, True])
def test_launches(items, has_outages):
    random = np.random.default_rng(items)
    sales = sales_of(random, items)
    trading = random.choice([0, 0.5, 1, 1], 30)
    dated = random.choice([-1, -1, 7], items)
    share = (random.random(sales.shape) < 0.2) * (sales == 0) * float(has_outages)
    launches = history.Launches(dated, np.ones(items))
    found = history.cleaned(sales, trading, launches, Outages(share, 0 * share) if has_outages else None)[1]
    for item, (sold, exposure) in enumerate(zip(sales.T, (trading[:, None] * (1 - share)).T, strict=True)):
        first = np.append(np.flatnonzero(sold), 30)[0]
        frequency = max(np.count_nonzero(sold) - 1, 0) / max(np.count_nonzero(exposure[first:]) - 1, 1)
        is_new = max(1 - frequency, 0) ** np.count_nonzero(exposure[:first]) < 0.05
        launch = min(dated[item], first) if dated[item] >= 0 else first * is_new
        assert found[:, item].tolist() == (exposure * (np.arange(30) >= launch)).tolist()


@pytest.mark.parametrize("items", [3, 101])
@pytest.mark.parametrize("pools", [1, 3])
def test_following(items, pools):
    random = np.random.default_rng(items)
    indices = random.uniform(0.2, 2, (pools, 35))
    pool = random.integers(pools, size=items)
    outlooks = [Outlook(index[:30], index[:30] - 1, index[30:], None, 1, np.ones(35)) for index in indices]
    sales = sales_of(random, items)
    exposure = random.choice([0, 0.5, 1, 1], (30, items))
    found = season.pooled_exposure(history.History(sales, exposure, pool), outlooks, 5)
    for item, index in enumerate(indices[pool]):
        usual = exposure[:, item] * index[:30]
        swings = exposure[:, item] * (index[:30] - 1)
        mean = sales[:, item].sum() / usual.sum()
        (slope,), (left,), *_ = np.linalg.lstsq(swings[:, None], sales[:, item] - mean * usual)
        variance = 3 * left / (np.count_nonzero(usual) - 2) / (swings @ swings)
        following = 1 + (slope * mean / (mean**2 + variance / 0.3**2) if mean else 0)
        felt = np.maximum(1 + following * (index - 1), 0.2 * index) * np.append(exposure[:, item], np.ones(5))
        assert np.append(found.past[:, item], found.ahead[:, item]) == pytest.approx(felt)


@pytest.mark.parametrize("partition_rows", [1, 7, 49, 500])
def test_dealing(partition_rows):
    random = np.random.default_rng(0)
    row_of = np.append(random.permutation(120).clip(0, 98), 98).astype(np.int32)
    item = random.integers(120, size=900)
    bounds = np.append(-(-np.arange(0, 98, partition_rows) // 10) * 10, 98).clip(max=98)  # Of SKUs with ten rows.
    partitioned, starts = book._sorted_by_partition(
        Batch(item.astype(np.int32), np.arange(900), np.ones(900)), row_of, partition_rows, bounds
    )
    lines = sorted(
        (np.searchsorted(bounds, row, "right") - 1, line, row) for line, row in enumerate(row_of[item]) if row < 98
    )
    partitions = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    assert list(zip(partitions, partitioned.day, partitioned.item, strict=True)) == lines


@pytest.mark.parametrize("items", [3, 16, 101])
def test_the_sums_that_screen_items(items):
    random = np.random.default_rng(items)
    sales = sales_of(random, items)
    exposure = random.choice([0, 0.3, 1, 2], sales.shape)
    rates = random.uniform(0.9, 1.1, items)
    blocks = [sales[first:end].sum(axis=0) for first, end in ((2, 2), (2, 9), (9, 30))]
    assert series.sums_between(sales, np.array([2, 2, 9, 30])) == pytest.approx(np.array(blocks))

    assert series.running(sales).tolist() == [sales[:bucket].sum(axis=0).tolist() for bucket in range(31)]

    squares = np.zeros(items)
    by_bucket = random.uniform(0.5, 2, 30)
    Kernel("series:squared_errors")(sales, exposure, rates, by_bucket, 30, items, squares)
    assert squares == pytest.approx(((sales - rates * exposure * by_bucket[:, None]) ** 2).sum(axis=0))

    squares = np.zeros(items)
    Kernel("series:roughness")(sales, exposure, rates, 30, items, squares)
    assert squares == pytest.approx((np.diff(sales - rates * exposure, axis=0) ** 2).sum(axis=0))

    wide_sales, wide_exposure, wide_rates = map(series.widened, (sales, exposure, rates))
    found = np.empty((4, len(wide_rates)))
    index = series.PoolIndex(random.uniform(0.5, 2, (30, 3)), random.integers(3, size=items))
    Kernel("series:largest_rates")(wide_sales, wide_exposure, *index.arguments, *wide_sales.shape, 0.5, found)
    scaled = sales / np.maximum(exposure * index.table[:, index.pool_of], 0.5)
    assert found[:, :items] == pytest.approx(np.vstack([(sales > 0).sum(0), np.sort(scaled, axis=0)[:-4:-1]]))

    found = found[:3]
    Kernel("series:trend_moments")(wide_exposure, wide_rates, *wide_sales.shape, found)
    ages = np.arange(30)[::-1, None]
    moments = [(exposure * rates**ages * ages**power).sum(axis=0) for power in range(3)]
    assert found[:, :items] == pytest.approx(np.array(moments))


def regression_cases(cases, size):
    random = np.random.default_rng([cases, size])
    table = random.lognormal(0, 0.5, (size, cases)) * random.lognormal(0, 1, cases)
    return random, table, random.uniform(0, 2, cases)


@pytest.mark.parametrize("cases", [5, 16, 1003])
@pytest.mark.parametrize("size", [5, 7])
def test_a_blend_is_least_squares_without_the_features_that_would_count_against(cases, size):
    random, features, weight = regression_cases(cases, size)
    rates = features[0] + 2 * features[1] - features[2] - 0.3 * features[3] + random.normal(0, 0.1, cases)
    gram = (features * weight) @ features.T
    ridge = 0.01 * (gram + 0.03 * np.trace(gram) / size * np.eye(size))
    target = features @ (weight * rates) + ridge @ rules._USUAL_BLEND[:size]
    used = np.arange(size)
    while (found := np.linalg.solve((gram + ridge)[np.ix_(used, used)], target[used])).min() < 0:
        used = np.delete(used, found.argmin())
    assert len(used) < size
    assert rules._blend(features, rates, weight, 0.01, False) == pytest.approx(np.bincount(used, found, 7), rel=1e-9)


@pytest.mark.parametrize("cases", [5, 16, 1003])
def test_the_slopes_of_a_variance_are_those_that_scipy_finds(cases):
    random, table, mass = regression_cases(cases, 6)
    covariates = np.vstack([np.ones(cases), 0.3 * np.log(table[1:])])
    ratios = np.exp(0.4 + covariates[1] - covariates[2]) * random.exponential(1, cases)
    mass /= mass.sum()

    def loss(slopes):
        linear = slopes @ covariates
        return mass @ (np.exp(linear) - ratios * linear) + 0.02 / 2 * slopes @ slopes

    expected = optimize.minimize(loss, np.zeros(6), tol=1e-9).x
    assert rules._log_linear(covariates, ratios, mass, 0.02) == pytest.approx(expected, abs=1e-4)
