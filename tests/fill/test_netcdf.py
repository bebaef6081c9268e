"""A filled NetCDF file, read back by netCDF4, differs only in its gaps."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

# For each type, the span of the stored numbers and a gap's number.
TYPES = {
    "i1": (120, -128),
    "i2": (30_000, -32_767),
    "i4": (1e9, -1),
    "f4": (40, 1e20),
    "f8": (1, np.nan),
    "u2": (60_000, 65_535),
    "i8": (1e12, -9999),
}


def everything(group):
    group.set_auto_maskandscale(False)
    found = {"": (repr(group.__dict__), repr(group.dimensions.values()))}
    for name, variable in group.variables.items():
        facts = (
            variable.dimensions,
            variable.dtype,
            sorted(variable.__dict__.items()),
            variable.filters(),
        )
        found[name] = repr((facts, variable.chunking())), variable[...]
    return found | {name: everything(child) for name, child in group.groups.items()}


def read(path):
    with netCDF4.Dataset(path) as file:
        return everything(file)


def grid(shape, form="NETCDF4"):
    file = netCDF4.Dataset("a.nc", "w", format=form)
    for name, size in zip("yx", shape, strict=True):
        file.createDimension(name, size)
        file.createVariable(name, "f8", [name])[:] = np.arange(size)
    return file


def add(file, stored, facts, dimensions=("y", "x"), name="v", **options):
    variable = file.createVariable(name, stored.dtype, dimensions, **options)
    variable[:] = stored
    variable.setncatts(facts)


@pytest.mark.parametrize("seed", range(21))
def test_a_random_file_changes_only_in_its_gaps(survey, fill, seed):
    rng, field, gaps = survey(seed)
    dtype, (span, mark) = list(TYPES.items())[seed % len(TYPES)]
    is_classic = dtype not in ("u2", "i8") and rng.random() < 0.4
    order = rng.permutation(3)
    field, gaps = (np.stack([each, each[::-1]]).transpose(order) for each in (field, gaps))
    stored = np.where(gaps, mark, span * field).astype(dtype)
    facts, options = {"units": "K", "history": np.arange(3, dtype="i2")}, {"zlib": seed % 2}
    if rng.random() < 0.6:
        kind = rng.choice([np.float32, np.float64])
        facts |= {"scale_factor": kind(rng.choice([9, -9]) / span), "add_offset": kind(280)}
    if dtype[0] == "f" and rng.random() < 0.7:
        facts["least_significant_digit"] = 1
    if rng.random() < 0.5:
        options["fill_value"] = stored.dtype.type(mark)
    else:
        facts["missing_value"] = np.float64(mark)
    with grid(survey(seed)[1].shape, "NETCDF3_CLASSIC" if is_classic else "NETCDF4") as file:
        file.title = f"Survey {seed}"
        file.createDimension("step", None if order[0] == 0 else 2)
        dimensions = np.array(["step", "y", "x"])[order].tolist()
        add(file, stored, facts, dimensions, **options)
        add(file, rng.random(field.shape), {"least_significant_digit": 1}, dimensions, "other")
        file.createVariable("level", "i4").assignValue(7)
        if not is_classic:
            names = file.createGroup("ships").createVariable("name", str, ["step"])
            names[:] = np.array(["Fram", "Gjøa"], object)
    before = read("a.nc")
    fill("a.nc", "v", output := rng.choice(["a.nc", "b.nc"]))
    after = read(output)
    assert_allclose(after["v"][1][gaps] / span, field[gaps], atol=0.07)
    after["v"][1][gaps] = mark
    np.testing.assert_equal(after, before)


@pytest.mark.parametrize("mode", ["BitGroom", "BitRound", "GranularBitRound"])
def test_a_variable_that_the_library_quantises_keeps_its_cells(survey, fill, mode):
    _, field, gaps = survey(0)
    stored = np.stack([np.where(gaps, np.nan, field)] * 2).astype("f4")
    with grid(field.shape) as file:
        file.createDimension("step", 2)
        options = {"significant_digits": 8 if mode == "BitRound" else 3, "quantize_mode": mode}
        add(file, stored, {}, ("step", "y", "x"), fill_value=np.nan, **options)
    before = read("a.nc")["v"]
    fill("a.nc", "v", "a.nc")
    after = read("a.nc")["v"]
    assert after[0] == before[0] and np.isfinite(after[1]).all()
    assert_array_equal(after[1][:, ~gaps], before[1][:, ~gaps])


@pytest.mark.parametrize(
    "facts",
    [
        {"valid_range": np.int16([-500, 500])},
        {"valid_range": np.float32([275, 285])},
        {"valid_max": np.float64(285)},
        {"missing_value": "9999"},
        {"missing_value": np.float32(379.99)},
        {"missing_value": np.int32([-1000, 9999])},
    ],
    ids=str,
)
def test_gaps_are_found_whatever_the_type_of_the_attribute_that_marks_them(survey, fill, facts):
    _, field, gaps = survey(1)
    stored = np.where(gaps, 9999, 400 * field).astype("i2")
    with grid(field.shape) as file:
        add(file, stored, {"scale_factor": np.float32(0.01), "add_offset": 280.0, **facts})
    fill("a.nc", "v", "b.nc")
    assert_array_equal(read("b.nc")["v"][1] != stored, gaps)


@pytest.mark.parametrize("output", ["a.nc", "b.csv"])
def test_measurements_outside_an_outdated_valid_range_are_not_taken_for_gaps(
    survey, refusal, output
):
    _, field, _ = survey(2)
    with grid(field.shape) as file:
        add(file, field, {"valid_range": [0.6, 100]})
    assert "outside its valid_range" in refusal(
        f"fit a.nc --target v --fill --predictions {output}"
    )


def test_flag_values_are_classes(survey, fill):
    _, field, gaps = survey(3)
    cover = np.where(gaps, -1, np.choose(np.digitize(field, [0.6, 0.75]), [1, 9, 4])).astype("i1")
    with grid(field.shape) as file:
        add(file, cover, {"flag_values": np.int8([1, 4, 9])}, fill_value=-1)
    fill("a.nc", "v", "a.nc")
    assert set(read("a.nc")["v"][1].flat) == {1, 4, 9}


def test_the_overviews_of_the_unfilled_file_go(survey, fill, examples):
    _, field, gaps = survey(4)
    with grid(field.shape) as file:
        add(file, np.where(gaps, np.nan, field), {})
    (examples / "a.nc.ovr").touch()
    fill("a.nc", "v", "a.nc")
    assert not (examples / "a.nc.ovr").exists()
