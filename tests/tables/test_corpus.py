"""Public files as they are published, against pandas told how each is laid out."""

import numpy as np
import pandas as pd
import pytest

from compdsl.diagnostics import InputError
from compdsl.tables import Options, read_array, read_labels, read_series, read_table
from tests.support import CORPUS, needs_corpus

pytestmark = needs_corpus

DATA = CORPUS / "data"
AGE = ("age", [*(f"{low}-{low + 4}" for low in range(0, 75, 5)), "75+"])


def table(name, **options):
    return read_table(DATA / f"{name}.csv", Options.parse(options.items()))


def numbers_if_possible(column):
    """Python's own `float`, since the last digit of pandas's depends on its version."""
    try:
        return column.map(float)
    except ValueError:
        return column


def frame(name, **options):
    text = pd.read_csv(DATA / f"{name}.csv", dtype=str, **options)
    return text.apply(numbers_if_possible)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("covid_jakarta_2020", "%Y-%m-%d"),
        ("covid_indonesia_national_2020", "%Y-%m-%d"),
        ("covid_portugal_dayfirst", "%d-%m-%Y"),
    ],
)
def test_dated_columns(name, form):
    expected, ours = frame(name), table(name)
    columns = list(expected.select_dtypes("number").dropna(axis=1, how="all"))
    for column in columns[:: 1 + len(columns) // 12]:
        series = read_series(ours, column=column)
        np.testing.assert_array_equal(series.values, expected[column])
    assert list(series.dates) == list(pd.to_datetime(expected.iloc[:, 0], format=form))


def test_provinces_in_long_layout():
    name = "covid_indonesia_provinces_long"
    expected = frame(name).pivot(index="province", columns="date", values="new_cases")
    provinces = read_labels(table(name), "province")
    series = read_series(table(name), [("region", provinces)], "new cases")
    np.testing.assert_array_equal(series.values, expected.loc[list(provinces)])
    bali = read_series(table(name, where="province=bali"), column="new_cases")
    np.testing.assert_array_equal(bali.values, expected.loc["Bali"].dropna())


def test_dates_as_columns():
    name = "covid_jhu_confirmed_wide"
    expected = frame(name).set_index("Country/Region").iloc[:, 3:]
    series = read_series(table(name, where="country=Korea, South"))
    np.testing.assert_array_equal(series.values, expected.loc["Korea, South"])
    assert list(series.dates) == list(pd.to_datetime(expected.columns, format="%m/%d/%y"))
    np.testing.assert_array_equal(read_series(table(name), column="Hubei").values, expected.loc["China"])
    np.testing.assert_array_equal(read_series(table(name), [("place", list(expected.index))]).values, expected)


def test_outbreaks():
    flu = read_series(table("flu_boarding_school_1978"))
    np.testing.assert_array_equal([flu.times, flu.values], frame("flu_boarding_school_1978", sep=";").T)
    plague = read_series(table("plague_eyam_1666_daily_deaths"))
    np.testing.assert_array_equal(plague.values, frame("plague_eyam_1666_daily_deaths", header=None)[0])
    np.testing.assert_array_equal(plague.times, range(137))


def test_contact_matrix():
    name = "contacts_indonesia_prem2021_all"
    np.testing.assert_array_equal(read_array(table(name), [AGE, AGE]).values, frame(name, header=None))


def test_single_years_of_age():
    name = "age_indonesia_single_years"
    people = frame(name)["value"].to_numpy()
    np.testing.assert_array_equal(read_array(table(name), [("age", read_labels(table(name)))]).values, people)
    summed = read_array(table(name, labels="sum"), [AGE], "value").values
    np.testing.assert_array_equal(summed, np.add.reduceat(people, range(0, 80, 5)))
    with pytest.raises(InputError, match='labels="sum"'):
        read_array(table(name), [AGE], "value")


def test_age_bands_of_one_country():
    name = "age_countries_2020_5year"
    expected = frame(name, index_col=0).iloc[:, 1:]
    people = expected.loc["Indonesia"].to_numpy()
    starts = ("age", [str(low) for low in range(0, 105, 5)])
    np.testing.assert_array_equal(read_array(table(name), [starts], "Indonesia").values, people)
    np.testing.assert_array_equal(read_array(table(name), [("c", read_labels(table(name))), starts]).values, expected)
    summed = read_array(table(name, where="country=Indonesia", labels="sum"), [AGE]).values
    np.testing.assert_allclose(summed, np.add.reduceat(people, range(16)), rtol=1e-14)
    with pytest.raises(InputError, match="`age80`"):
        read_array(table(name), [("age", starts[1][:16])], "Indonesia")
    with pytest.raises(InputError, match='labels="sum"'):
        read_array(table(name), [AGE], "Indonesia")
