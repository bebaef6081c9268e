"""VTU and legacy VTK files, written by VTK itself."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.util.vtkAlgorithm import VTKPythonAlgorithmBase
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from graphfh import InputError
from graphfh.io import read_mesh

# Each kind of cell, its number of points, and its triangles.
CELLS = [
    (model.VTK_TRIANGLE, 3, [[0, 1, 2]]),
    (model.VTK_QUAD, 4, [[0, 1, 2], [0, 2, 3]]),
    (model.VTK_POLYGON, 5, [[0, 1, 2], [0, 2, 3], [0, 3, 4]]),
    (model.VTK_TRIANGLE_STRIP, 5, [[0, 1, 2], [1, 2, 3], [2, 3, 4]]),
    (model.VTK_PIXEL, 4, [[0, 1, 2], [1, 2, 3]]),
    (model.VTK_VERTEX, 1, []),
    (model.VTK_POLY_LINE, 3, []),
    (model.VTK_TETRA, 4, []),
]
TYPES = ["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]
ENCODINGS = list(
    itertools.product(
        ["Ascii", "Binary", "Appended", "Raw"],
        ["None", "ZLib", "LZ4", "LZMA"],
        ["UInt32", "UInt64"],
        ["LittleEndian", "BigEndian"],
    )
)


def grid_of(vertices, cells):
    grid, points = model.vtkUnstructuredGrid(), core.vtkPoints()
    points.SetData(numpy_to_vtk(vertices, deep=True))
    grid.SetPoints(points)
    grid.AllocateEstimate(1, 1)
    for kind, corners in cells:
        grid.InsertNextCell(kind, len(corners), list(corners))
    return grid


def add(data, name, array, items=()):
    for item in items:
        array.InsertNextValue(item)
    array.SetName(name)
    data.AddArray(array)
    return array


def random_piece(rng, arrays, odd):
    """A grid, and the vertices, faces and values in it. `odd` adds what meshio cannot read."""
    count = int(rng.integers(5, 30))
    vertices = (rng.integers(-999, 999, (count, 3)) / 8).astype("f4" if len(arrays) % 2 else "f8")
    cells, faces, values = [], [], {}
    for i in rng.integers(len(CELLS) if odd else 3, size=rng.integers(0 if odd else 1, 12)):
        kind, size, triangles = CELLS[i]
        cells.append((kind, corners := rng.permutation(count)[:size]))
        faces += [corners[triangle] for triangle in triangles]
    grid = grid_of(vertices, cells)
    for i, (dtype, width) in enumerate(arrays):
        table = rng.integers(0, 120, (count, width)).astype(dtype)
        table = table / table.dtype.type(-8) if dtype[0] == "f" else table
        add(grid.GetPointData(), f"a {i}", numpy_to_vtk(table, deep=True))
        values |= {f"a {i}" + f"_{j}" * int(width > 1): table[:, j] for j in range(width)}
        if odd and i == 0:
            words = rng.choice(["", "1.5", "a b", "POINTS", "é" * 40], count).tolist()
            add(grid.GetPointData(), "words", core.vtkStringArray(), words)
            values["bits"] = rng.integers(2, size=count)
            add(grid.GetPointData(), "bits", core.vtkBitArray(), values["bits"].tolist())
            add(grid.GetFieldData(), "units", core.vtkStringArray(), ["metres", ""])
    add(grid.GetCellData(), "a 0", numpy_to_vtk(np.arange(len(cells), dtype=float), deep=True))
    return grid, vertices, np.array(faces, int).reshape(-1, 3), values


class Pieces(VTKPythonAlgorithmBase):
    """A source that gives the writer one grid for each piece that it asks for."""

    def __init__(self, grids):
        super().__init__(nInputPorts=0, outputType="vtkUnstructuredGrid")
        self.grids = grids

    def RequestInformation(self, request, inputs, outputs):
        outputs.GetInformationObject(0).Set(self.CAN_HANDLE_PIECE_REQUEST(), 1)
        return 1

    def RequestData(self, request, inputs, outputs):
        piece = outputs.GetInformationObject(0).Get(self.GetExecutive().UPDATE_PIECE_NUMBER())
        model.vtkUnstructuredGrid.GetData(outputs).ShallowCopy(self.grids[piece])
        return 1


def write_vtu(path, grids, encoding=ENCODINGS[0], block=2**15):
    mode, compressor, header, order = encoding
    source, writer = Pieces(grids), vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetNumberOfPieces(len(grids))
    writer.SetEncodeAppendedData(mode != "Raw")
    writer.SetBlockSize(block)
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    getattr(writer, f"SetHeaderTypeTo{header}")()
    getattr(writer, f"SetByteOrderTo{order}")()
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


def write_legacy(path, grid, binary, version):
    writer = vtkUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileType(2 if binary else 1)
    writer.SetFileVersion(version)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


def random_vtu(path, seed):
    """Write a file, and give what it holds. Seeds run through the encodings in turn."""
    rng = np.random.default_rng(seed)
    odd, plain = rng.random() < 0.5, rng.random() < 0.5
    arrays = [("f8", 1) if plain else (rng.choice(TYPES), rng.choice([1, 3])) for _ in range(8)]
    arrays = arrays[: rng.integers(1, 9)]
    pieces = [random_piece(rng, arrays, odd) for _ in range(rng.choice([1, 1, 1, 2, 3]))]
    grids, vertices, faces, values = zip(*pieces, strict=True)
    write_vtu(path, grids, ENCODINGS[seed % len(ENCODINGS)], int(rng.choice([64, 2**15])))
    starts = np.cumsum([0, *map(len, vertices)])
    faces = [piece + start for piece, start in zip(faces, starts, strict=False)]
    values = {name: np.concatenate([piece[name] for piece in values]) for name in values[0]}
    return np.vstack(vertices), np.vstack(faces), values


def assert_holds(path, vertices, faces, values):
    mesh = read_mesh(path)
    assert_array_equal(mesh.vertices, vertices)
    assert_array_equal(mesh.faces, faces)
    np.testing.assert_equal(mesh.values, values)


@pytest.mark.parametrize("count", [len(ENCODINGS), pytest.param(1024, marks=pytest.mark.slow)])
def test_vtu_files_of_every_encoding_give_their_arrays_and_faces(tmp_path, count):
    for seed in range(count):
        path = tmp_path / f"{seed}.vtu"
        assert_holds(path, *random_vtu(path, seed))


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("binary", [False, True])
def test_legacy_files_give_their_numbers_past_strings_bits_and_metadata(tmp_path, binary, version):
    for seed, dtype in enumerate(TYPES):
        arrays = [(dtype, 1), ("f8", 6), ("f4", 3), ("u1", 1)]
        grid, *content = random_piece(np.random.default_rng(seed), arrays, odd=True)
        data = grid.GetPointData()
        data.SetActiveTensors("a 1")
        data.SetActiveAttribute("a 3", data.EDGEFLAG)
        data.GetArray("a 2").SetComponentName(2, "up")
        data.GetArray("a 2").GetRange(-1)  # which VTK keeps as metadata
        add(grid.GetFieldData(), "any", core.vtkVariantArray(), [core.vtkVariant("a b")])
        add(grid.GetFieldData(), "story", core.vtkStringArray(), ["x" * 20000])
        if seed % 2:
            data.SetActivePedigreeIds("words")
            data.SetActiveScalars("bits")
        assert_holds(write_legacy(tmp_path / "a.vtk", grid, binary, version), *content)


@pytest.mark.parametrize(
    "cell",
    [
        model.vtkQuadraticTriangle,
        model.vtkBiQuadraticTriangle,
        model.vtkQuadraticQuad,
        model.vtkBiQuadraticQuad,
        model.vtkQuadraticLinearQuad,
    ],
)
def test_a_quadratic_cell_is_covered_by_triangles_on_all_its_nodes(tmp_path, cell):
    cell = cell()
    nodes = np.reshape(cell.GetParametricCoords(), (-1, 3))
    grid = grid_of(nodes, [(cell.GetCellType(), range(len(nodes)))])
    for path in (
        write_vtu(tmp_path / "a.vtu", [grid]),
        write_legacy(tmp_path / "a.vtk", grid, 1, 51),
    ):
        faces = read_mesh(path).faces
        areas = np.linalg.det(nodes[faces[:, 1:], :2] - nodes[faces[:, :1], :2]) / 2
        assert set(faces.ravel()) == set(range(len(nodes))) and areas.min() > 0
        assert areas.sum() == pytest.approx(0.5 if cell.GetNumberOfEdges() == 3 else 1)


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
def test_a_vtu_file_that_is_cut_short_or_miscounted_is_refused(tmp_path, file, mode, compressor):
    grid, vertices, *_ = random_piece(np.random.default_rng(0), [("f8", 1)], odd=False)
    encoding = mode, compressor, "UInt32", "LittleEndian"
    data = write_vtu(tmp_path / "a.vtu", [grid], encoding).read_bytes()
    stated = b'NumberOfPoints="%d"' % len(vertices)
    for damaged in data[:-60], data.replace(stated, b'NumberOfPoints="99999999999"'):
        with pytest.raises(InputError, match="cannot read"):
            read_mesh(file(damaged, "b.vtu"))
