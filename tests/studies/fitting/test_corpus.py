"""Public case series, as they are published."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import compdsl
from tests.studies.fitting.support import FIRST_WAVE, codes, sir, sir_by_hand
from tests.support import CORPUS, needs_corpus

pytestmark = needs_corpus

DATA = CORPUS / "data"


def test_the_boarding_school():
    path = DATA / "flu_boarding_school_1978.csv"
    t, ill = np.loadtxt(path, delimiter=";", skiprows=1).T
    expected = least_squares(lambda x: sir_by_hand(*x, 1, t, 763)[0] - ill, [1, 0.3], xtol=1e-12, ftol=1e-12).x
    fit = sir().with_values(N=763, I=1, p=1, c=1, gamma=0.3).fit(path, free="c,gamma", columns={"ill": "reports"})
    np.testing.assert_allclose(list(fit.estimates.values()), expected, rtol=1e-6)


def test_jakartas_first_wave():
    model = compdsl.load(FIRST_WAVE).with_values(N=1.05e7)
    options = {"free": "before,after,change,I,k", "columns": {"cases": "confirmed"}, "end": "2020-05-30"}
    fit = model.fit(DATA / "covid_jakarta_2020.csv", **options)
    assert fit.converged and not fit.remarks and fit.intervals["after"][1] < fit.intervals["before"][0]
    # Schools closed on day 15, and the city on day 40.
    assert 15 < fit.estimates["change"] < 45 and fit.R0_interval[0] > 1
    other = model.with_values(change=60, before=0.4).fit(DATA / "covid_jakarta_2020.csv", seed=1, **options)
    assert other.estimates == pytest.approx(fit.estimates, rel=1e-3)
    options["columns"] = {"cases": "total_confirmed"}
    assert "fit-running-total" in codes(model.fit(DATA / "covid_jakarta_2020.csv", **options))
    assert model.fit(DATA / "covid_jakarta_2020.csv", difference="cases", **options).n_points == 90


def dated(name, column, form="%Y-%m-%d", query=None):
    frame = pd.read_csv(DATA / f"{name}.csv")
    frame = frame.query(query) if query else frame
    return pd.Series(frame[column].to_numpy(), pd.to_datetime(frame.iloc[:, 0], format=form))


def korea():
    row = pd.read_csv(DATA / "covid_jhu_confirmed_wide.csv", index_col=1).loc["Korea, South"].iloc[3:]
    return pd.Series(row.to_numpy(float), pd.to_datetime(row.index, format="%m/%d/%y")).diff()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("covid_indonesia_national_2020", {"columns": {"cases": "confirmed"}}, lambda name: dated(name, "confirmed")),
        (
            "covid_indonesia_provinces_long",
            {"columns": {"cases": "new_cases"}, "where": {"province": "Jawa Timur"}},
            lambda name: dated(name, "new_cases", query="province == 'Jawa Timur'"),
        ),
        (
            "covid_portugal_dayfirst",
            {"columns": {"cases": "confirmados_novos"}, "skip_negative": True},
            lambda name: dated(name, "confirmados_novos", "%d-%m-%Y"),
        ),
        ("covid_jhu_confirmed_wide", {"where": {"country": "Korea, South"}, "difference": "cases"}, lambda _: korea()),
    ],
)
def test_dated_series(name, options, expected):
    fit = compdsl.load(FIRST_WAVE).fit(DATA / f"{name}.csv", free="before,after,I,k", **options)
    wanted = expected(name)["2020-03-02":"2020-05-30"]
    wanted = wanted[wanted >= 0]
    assert fit.converged
    np.testing.assert_array_equal(fit.series["cases"].observed, wanted)
    np.testing.assert_array_equal(fit.series["cases"].t, (wanted.index - pd.Timestamp("2020-03-01")).days)


def test_eyam_has_no_header_and_no_times():
    path = DATA / "plague_eyam_1666_daily_deaths.csv"
    fit = compdsl.load(FIRST_WAVE).with_values(N=261, rho=1).fit(path, free="before,after,I", end=136)
    np.testing.assert_array_equal(fit.series["cases"].observed, np.loadtxt(path)[1:])
    assert fit.converged and "data-time" in codes(fit)
