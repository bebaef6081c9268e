"""A filled GeoTIFF, read back by rasterio and Pillow, differs only in its gaps."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
# For each type, the span of the stored numbers and a no-data value.
TYPES = {
    "uint8": (250, 255),
    "int16": (3000, -9999),
    "uint16": (60_000, 0),
    "int32": (1e9, -(2**31)),
    "float32": (40, np.nan),
    "float64": (1e-3, -1e30),
}


def write(path, bands, **profile):
    count, height, width = np.shape(bands)
    file = rasterio.open(path, "w", "GTiff", width, height, count, dtype=bands[0].dtype, **profile)
    file.write(np.array(bands))
    return file


def halved(field):
    return tuple(side // 2 for side in field.shape)


def everything(path):
    with rasterio.open(path) as file:
        facts = [file.profile, file.scales, file.offsets, file.units, file.descriptions]
        facts += [file.tags(band) for band in (0, *file.indexes)]
        facts += [file.tags(ns="own"), file.overviews(1), file.tags(ns="IMAGE_STRUCTURE")]
        return repr(facts), file.read(), file.read_masks()


@pytest.mark.parametrize("seed", range(18))
def test_a_random_file_changes_only_in_its_gaps(survey, fill, seed):
    rng, field, gaps = survey(seed)
    dtype, (span, nodata) = list(TYPES.items())[seed % len(TYPES)]
    stored = np.where(gaps, nodata, span * field).astype(dtype)
    bands = [stored, *(rng.permutation(stored) for _ in range(rng.integers(3)))]
    layout = {"compress": rng.choice(["none", "lzw", "deflate", "zstd"])}
    layout |= {"interleave": rng.choice(["band", "pixel"])}
    layout |= {"tiled": True, "blockxsize": 16, "blockysize": 16} if rng.random() < 0.5 else {}
    with write("a.tif", bands, nodata=nodata, photometric="minisblack", **PLACE, **layout) as file:
        file.scales, file.offsets = rng.choice([1, 0.01, -2], file.count), rng.random(file.count)
        file.units = ["m"] * file.count
        file.update_tags(survey=str(seed), AREA_OR_POINT=rng.choice(["Area", "Point"]))
        if seed % 2:
            file.update_tags(ns="own", remark="é")
        file.update_tags(1, source="sonar")
        if seed % 3 == 1:
            file.build_overviews([2, 4])
    if seed % 3 == 2:
        rasterio.shutil.copy("a.tif", "cog.tif", driver="COG", blocksize=16)
        Path("cog.tif").replace("a.tif")
    facts, cells, masks = everything("a.tif")
    fill("a.tif", "band_1", output := rng.choice(["a.tif", "b.tif"]))
    new_facts, new_cells, new_masks = everything(output)
    assert new_facts == facts and new_masks[0].all()
    assert_allclose(new_cells[0][gaps] / span, field[gaps], atol=0.07)
    new_cells[0][gaps] = nodata
    assert new_cells.tobytes() == cells.tobytes()
    assert_array_equal(new_masks[1:], masks[1:])
    with rasterio.open(output) as file:
        if file.overviews(1):
            assert not file.read(1, out_shape=halved(field), masked=True).mask.any()


@pytest.mark.parametrize("count", [1, 3])
def test_other_pages_and_private_tags_stay(survey, fill, count):
    _, field, gaps = survey(0)
    pages = [np.where(gaps, np.nan, field + k).astype("f4") for k in range(count)]
    first, *others = map(Image.fromarray, pages)
    options = {"compression": "tiff_lzw", "tiffinfo": {65_001: "mine"}}
    first.save("a.tif", save_all=True, append_images=others, **options)
    report = fill("a.tif", "band_1", "a.tif")
    with Image.open("a.tif") as image:
        found = [(np.array(page), page.tag_v2[65_001]) for page in ImageSequence.Iterator(image)]
    assert [tag for _, tag in found] == ["mine"] * count and np.isfinite(found[0][0]).all()
    assert_array_equal([cells for cells, _ in found[1:]], pages[1:])
    assert ("only the first is read" in " ".join(report["notes"])) == (count > 1)


def test_a_lossy_file_keeps_its_values_or_is_refused_before_the_fit(
    survey, fill, refusal, monkeypatch
):
    _, field, gaps = survey(0)
    stored = (250 * field).astype("u1")
    with write("a.tif", [stored], compress="jpeg", **PLACE) as file:
        file.write_mask(~gaps)
    _, cells, _ = everything("a.tif")
    fill("a.tif", "band_1", "a.tif")
    _, new_cells, masks = everything("a.tif")
    assert masks.all() and (new_cells == cells)[0][~gaps].all()
    page = Image.fromarray(stored)
    page.save("b.tif", save_all=True, append_images=[page], compression="jpeg")
    monkeypatch.setattr("graphfh.cli._fit.build_space", None)
    assert "its 2 pages" in refusal("fit b.tif --target band_1 --fill --predictions b.tif")


@pytest.mark.parametrize("output", ["a.tif", "b.v2.tiff"])
def test_side_files_go_with_a_fill_and_their_overviews_are_made_again(survey, fill, output):
    _, field, gaps = survey(1)
    stored = np.where(gaps, 0, 250 * field).astype("u1")
    Image.fromarray(stored).save("a.tif")
    Path("a.tfw").write_text("30\n0\n0\n-30\n500015\n4999985\n")
    Path("a.tif.aux.xml").write_text(
        '<PAMDataset><SRS>EPSG:32633</SRS><PAMRasterBand band="1"><Scale>0.5</Scale>'
        "<NoDataValue>0</NoDataValue></PAMRasterBand></PAMDataset>"
    )
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("a.tif", "r+") as file:
        file.build_overviews([2])
    facts, _, _ = everything("a.tif")
    fill("a.tif", "band_1", output)
    with rasterio.open(output) as file:
        assert everything(output)[0] == facts and file.transform == PLACE["transform"]
        assert file.read(1, out_shape=halved(field)).all()
    assert not list(Path().glob(".partial*"))


def test_a_new_map_takes_away_the_side_files_of_the_old_one_and_no_others(survey, graphfh):
    _, field, _ = survey(2)
    for name in "a.tif", "map.tif":
        write(name, [field], **PLACE).close()
    with rasterio.Env(TIFF_USE_OVR=True, GDAL_TIFF_INTERNAL_MASK=False):
        with rasterio.open("map.tif", "r+") as file:
            file.write_mask(field > 0.5)
            file.build_overviews([2])
        with rasterio.open("map.tif") as file:
            file.stats()
    for name in "map.tif.bak", "map.IMD":
        Path(name).write_text("END;\n")
    assert len(list(Path().glob("map.*"))) > 5
    graphfh("fit a.tif --target band_1 --modes 9 --predictions map.tif")
    assert sorted(map(str, Path().glob("map.*"))) == ["map.IMD", "map.tif", "map.tif.bak"]


@pytest.mark.parametrize(("mark", "given"), [(-1, "-1"), (-9999, "-99.99")])
def test_a_fill_value_is_a_stored_number_or_else_an_unpacked_one(survey, fill, mark, given):
    _, field, gaps = survey(3)
    stored = np.where(gaps, mark, 400 * field - 450).astype("i2")
    stored[np.unravel_index(abs(stored + 100).argmin(), stored.shape)] = -100  # −1 when unpacked
    with write("a.tif", [stored], **PLACE) as file:
        file.scales = [0.01]
    fill("a.tif", "band_1", "b.tif", f"--missing {given}")
    assert_array_equal(everything("b.tif")[1][0] != stored, gaps)


def test_a_palette_is_filled_with_its_own_classes_unless_numbers_are_asked_for(survey, fill):
    _, field, gaps = survey(4)
    cover = np.choose(np.digitize(field, [0.6, 0.75]), [10, 80, 50]).astype("u1")
    with write("a.tif", [cover * ~gaps], nodata=0, **PLACE) as file:
        file.write_colormap(1, {10: (0, 99, 0, 255), 50: (250, 0, 0, 255), 80: (0, 0, 99, 255)})
    fill("a.tif", "band_1", "b.tif")
    with rasterio.open("b.tif") as file:
        assert set(file.read(1).flat) == {10, 50, 80} and file.colormap(1)[50] == (250, 0, 0, 255)
        assert (file.read(1) == cover)[gaps].mean() > 0.8
    assert "classes" not in fill("a.tif", "band_1", "c.tif", "--no-classify")["targets"][0]


def test_rounding_that_would_move_the_mean_is_refused(survey, refusal):
    rng, field, _ = survey(5)
    counts = np.where(rng.random(field.shape) < 0.4, 255, rng.poisson(0.25, field.shape))
    write("a.tif", [counts.astype("u1")], nodata=255, **PLACE).close()
    message = refusal("fit a.tif --target band_1 --modes 3 --fill --predictions a.tif")
    assert "have the mean 0.2" in message and "but 0 as the file" in message


@pytest.mark.parametrize("more", [{}, {"bigtiff": "yes"}, {"endianness": "big"}], ids=str)
def test_a_compressed_file_grows_by_no_more_than_its_fills(survey, fill, more):
    _, field, gaps = survey(6)
    write("a.tif", [np.where(gaps, np.nan, field)], compress="lzw", **PLACE, **more).close()
    write("whole.tif", [field], compress="lzw", **PLACE, **more).close()
    fill("a.tif", "band_1", "a.tif")
    assert Path("a.tif").stat().st_size < 1.05 * Path("whole.tif").stat().st_size
    fill("whole.tif", "band_1", "same.tif")
    assert Path("same.tif").read_bytes() == Path("whole.tif").read_bytes()


def test_a_cloud_optimised_file_keeps_tags_that_a_copy_would_lose(survey, fill):
    _, field, gaps = survey(7)
    with write("draft.tif", [np.where(gaps, np.nan, field)], **PLACE) as file:
        file.update_tags(ns="own", remark="é")
    rasterio.shutil.copy("draft.tif", "a.tif", driver="COG", blocksize=16, copy_src_mdd=True)
    fill("a.tif", "band_1", "a.tif")
    with rasterio.open("a.tif") as file:
        assert file.tags(ns="own") == {"remark": "é"} and file.overviews(1)
        assert np.isfinite(file.read(1, out_shape=halved(field))).all()
