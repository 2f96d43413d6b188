"""The model file names nobody and works alone; the patients come from beside it, or from data=."""

import io
import shutil
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import boxcox_pymc as bc
from boxcox_pymc.storage import netcdf
from boxcox_pymc.storage.contents import Saved, load, save
from boxcox_pymc.storage.tables import encode_frame
from boxcox_pymc.support.finding import Finding

from ..cohorts import allowing, plain_model, random_fit
from .test_samples import SAVED

ROWS = 173
TRIAL = (
    bc.datasets.load_gbsg2()[:ROWS]
    .rename(lambda row: f"record_{row}")
    .assign(who=lambda own: "person_" + own.index, ward=[f"ward_{n % 23}" for n in range(ROWS)])
    .eval("size = size / 7")
)
FORMULA = "Surv(time, event) ~ tv(hormonal) + s(age, k=4) + poly(size, 2) + C(grade, contr.sum)"
OPTIONS = {"id": "who", "frailty": "ward", "strata": "postmenopausal"}


@pytest.fixture(scope="module")
def leaf():
    model = plain_model(FORMULA, TRIAL, 0, 2, **OPTIONS)
    with allowing(bc.BoxCoxWarning):  # of chains this short
        fit = model.fit(20, tune=30, chains=2, random_seed=1)
    result = fit._result.scored(fit._model)
    named = Finding("curve", "A misfit", "Write s(size).", who="row 'record_5'")
    return fit._model, replace(result, found=(*result.found, named), advised=True)


@pytest.fixture(scope="module")
def folder(leaf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    save(folder / "fit.nc", Saved("fit", {}, [leaf], [TRIAL[["ward", "age"]]]))
    shutil.copy(folder / "fit.nc", folder / "alone.nc")
    return folder


def test_the_model_file_has_nothing_by_row_subject_or_cluster(folder):
    part, _ = netcdf.read(folder / "fit.nc")
    assert not any(word in str(part.settings) for word in ("record_", "person_r", "ward_"))
    assert not any({ROWS, 23} & set(values.shape) for values in part.arrays.values())
    assert b"record_5" in (folder / "fit.patients.nc").read_bytes()


def test_alone_it_reads_new_patients_as_the_fit_did(leaf, folder):
    [(model, result)] = load(folder / "alone.nc", False).parts
    for ours, theirs in zip(
        *(own.cohort.schema.encode(TRIAL[::9]) for own in (model, leaf[0])), strict=True
    ):
        assert_array_equal(ours, theirs)
    assert (model.cohort.counts, model.learnt()) == (leaf[0].cohort.counts, leaf[0].learnt())
    assert result.scores.equals(leaf[1].scores)
    assert result.said("curve") == ["A misfit. Write s(size)."]
    with pytest.raises(bc.DataError, match=r"fit\.patients\.nc beside.*data=frame"):
        _ = model.cohort.rows


def test_further_frames_travel_with_the_patients(folder):
    pd.testing.assert_frame_equal(*load(folder / "fit.nc", False).frames, TRIAL[["ward", "age"]])
    assert not load(folder / "alone.nc", False).frames


def test_findings_get_their_labels_back_from_the_patients_file(leaf, folder):
    assert load(folder / "fit.nc", False).parts[0][1].found == leaf[1].found


def test_a_model_without_rows_saves_as_one_file(folder, tmp_path):
    save(tmp_path / "again.nc", load(folder / "alone.nc", False))
    assert [path.name for path in tmp_path.iterdir()] == ["again.nc"]
    assert load(tmp_path / "again.nc", False).parts[0][0].cohort.counts.rows == ROWS


@pytest.mark.parametrize(
    "original",
    [
        TRIAL,
        TRIAL[::-1],
        pd.read_csv(io.StringIO(TRIAL.to_csv())),
        pl.DataFrame(TRIAL.to_dict("list")).lazy(),
        lambda tree: {"fit": [TRIAL[1:], TRIAL]}[tree["kind"]],
    ],
    ids=["itself", "reversed", "through a text file", "lazy", "chosen by the tree"],
)
def test_the_original_frame_stands_in_for_the_patients_file(leaf, folder, original):
    [(model, result)] = load(folder / "alone.nc", False, original).parts
    assert_allclose(result.scored(model).scores["lpml"], leaf[1].scores["lpml"])


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (TRIAL[1:], "172 usable rows, and the fit had 173"),
        (TRIAL.assign(age=TRIAL["age"].mask(TRIAL.index == "record_9", 50.5)), "values differ"),
        (TRIAL.assign(time=np.roll(TRIAL["time"], 1)), "values differ"),
        (TRIAL.drop(columns="ward"), "'ward' is not in the data"),
    ],
)
def test_another_frame_does_not(folder, other, cause):
    with pytest.raises(bc.DataError, match=f"not the data that this model was fitted to.*{cause}"):
        load(folder / "alone.nc", False, other)


def test_the_patients_of_another_fit_are_refused(folder, tmp_path):
    shutil.copy(folder / "fit.nc", tmp_path)
    shutil.copy(SAVED / "version_4.patients.nc", tmp_path / "fit.patients.nc")
    with pytest.raises(bc.DataError, match="saved with another fit"):
        load(tmp_path / "fit.nc", False)
    with pytest.raises(bc.DataError, match="only the patients of a fit"):
        load(folder / "fit.patients.nc", False)


def test_equal_cohorts_are_stored_once(tmp_path):
    frames = TRIAL, TRIAL.copy(), TRIAL[::-1]
    fits = [random_fit(plain_model("Surv(time, event) ~ age", own, 0, 1), 0) for own in frames]
    parts = [Saved("any", {"n": 1}, [(own._model, own._result)]) for own in fits]
    save(tmp_path / "fit.nc", Saved("nest", {}, parts))
    first, same, turned = (own.cohort for own in load(tmp_path / "fit.nc", False).models())
    assert first is same
    assert turned.frame.index.equals(TRIAL.index[::-1])


def test_alone_it_knows_that_the_data_chose_the_hazards_at_zero(tmp_path):
    data = bc.datasets.load_gbsg2().eval("event = event * (nodes > 3)")
    with allowing(bc.BoxCoxWarning):
        fit = bc.fit("Surv(time, event) ~ nodes + age", data, gamma=1, draws=50, random_seed=1)
        fit.save(tmp_path / "fit.nc")
    (tmp_path / "fit.patients.nc").unlink()
    for own in (fit, bc.load(tmp_path / "fit.nc")):
        assert "at zero" not in str(own.standardized("risk", times=900, population=data).notes)


def test_further_frames_keep_decimals_as_numbers():
    frame = pd.DataFrame(
        {"x": [Decimal("1.5"), Decimal(2)], "id": [Decimal(2**60 + 1), Decimal(1)]}
    )
    saved = encode_frame(frame).settings["column"]
    assert [own["labels"] for own in saved] == [[1.5, 2], [2**60 + 1, 1]]
