"""Exposures, detection limits, quantiles and chances on the command line."""

import numpy as np
import pandas as pd
import pytest

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
FIT = "fit t.csv --target cases"


@pytest.fixture
def districts(examples):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((120, 2)).round(4), columns=["x", "y"])
    table["town"] = rng.integers(0, 2, 120)
    table["people"] = (rng.uniform(500, 1500, 120) * 20**table.town).round()
    table["cases"] = rng.poisson(0.02 * 0.5**table.town * table.people)
    table.to_csv("t.csv", index=False)
    return table


def test_counts_over_an_exposure_give_pythons_answers(graphfh, districts):
    asked = "--quantiles 0.1,0.5 --above 20 --interval 0.8"
    line = f"{FIT} --exposure people --covariates town --likelihood negbin {asked}"
    (target,) = graphfh(f"{line} --predictions fit.csv -o m.npz")["targets"]
    assert np.exp(target["covariates"][0]["coefficient"]) == pytest.approx(0.5, rel=0.1)
    X, people, found = districts[["x", "y", "town"]], districts.people, pd.read_csv("fit.csv")
    model = fh.FHRegressor(likelihood="negbin", covariates=["town"])
    model.fit(X, districts.cases, exposure=people)
    np.testing.assert_allclose(found.prediction, model.predict(X, exposure=people))
    np.testing.assert_allclose(
        found[["lower", "q0.5"]], model.predict_quantiles(X, [0.1, 0.5], people)
    )
    np.testing.assert_allclose(found.chance_above, model.predict_above(X, 20, people), atol=1e-9)
    np.testing.assert_allclose(
        found.cv_residual, model.cv_residual(X, districts.cases, exposure=people)
    )

    assert "'people'" in graphfh(f"predict m.npz t.csv {asked} -o again.csv")["notes"][-1]
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), found.drop(columns="cv_residual"))
    X.to_csv("new.csv", index=False)
    graphfh("predict m.npz new.csv -o rates.csv")
    np.testing.assert_allclose(pd.read_csv("rates.csv").prediction, model.predict(X))
    graphfh("predict m.npz t.csv --mean-by town -o towns.csv")
    towns = pd.read_csv("towns.csv")
    np.testing.assert_allclose(towns.total, found.groupby("town").prediction.sum())
    seen = districts.groupby("town").cases.sum()
    np.testing.assert_allclose(towns.total_standard_error, np.sqrt(seen), rtol=0.4)


def test_a_grid_has_the_quantiles_for_an_exposure_of_one(graphfh, districts):
    graphfh(f"{FIT} --exposure people --likelihood binomial -o m.npz")
    graphfh("predict m.npz --grid 0.2 --quantiles 0.5 --above 0 -o map.csv")
    cells = pd.read_csv("map.csv").dropna()
    np.testing.assert_allclose(cells.chance_above, cells.prediction, rtol=1e-6)
    assert len(cells) > 9 and not cells["q0.5"].any()


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        (("cases", 3), "--likelihood poisson --weights people", "--exposure people in place of"),
        (("cases", -3), "--exposure people", "t.csv, line 6: 'cases' is -3"),
        (("cases", 2.5), "--exposure people --likelihood poisson", "line 6: 'cases' counts 2.5"),
        (("people", 1), "--exposure people --likelihood binomial", "line 6: 'cases' has"),
        (("people", 0), "--exposure people", "line 6: 'cases' is not 0"),
        (("people", None), "--exposure people", "line 6: 'people' is missing"),
        (("people", -1), "--exposure people", "line 6: the exposure in 'people' is negative"),
        (("cases", 3), "--exposure cases", "given two parts"),
        (("cases", 3), "--quantiles 0.5", "--quantiles needs --predictions"),
        (("cases", 3), "--above 0 --fill --predictions a.csv", "leave out it or --above"),
        (("cases", "<3"), "--likelihood negbin", "line 6: 'cases' is below a detection limit"),
    ],
)
def test_bad_counts_are_refused(refusal, districts, cell, options, message):
    table = districts.astype(object)
    table.loc[4, cell[0]] = cell[1]
    table.to_csv("t.csv", index=False)
    assert message in refusal(f"{FIT} {options}")


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "style"), [("<0.5", {}), (" < 0,5", {"sep": ";"}), ("≤.5", {})])
def test_cells_below_a_limit_give_pythons_fit_and_stay_as_written(graphfh, districts, limit, style):
    X = districts[["x", "y"]]
    lead = np.exp(3 * X.x - 2.4 + np.random.default_rng(0).normal(0, 0.3, 120)).round(2)
    cells = lead.astype(str).str.replace(".", "," if style else ".").mask(lead < 0.5, limit)
    X.assign(lead=cells).to_csv("w.csv", index=False, decimal="," if style else ".", **style)
    graphfh("fit w.csv --target lead --likelihood lognormal --predictions out.parquet")
    model = fh.FHRegressor(likelihood="lognormal").fit(X, lead.clip(0.5), below=lead < 0.5)
    found = pd.read_parquet("out.parquet")
    np.testing.assert_allclose(found.prediction, model.predict(X))
    assert (lead < 0.5).mean() > 0.5 and set(found.lead[lead < 0.5].str.strip()) == {limit.strip()}
