import doctest
import gzip
import struct

import meshio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from graphfh import InputError
from graphfh.io import open_table, read_mesh
from graphfh.io.meshes import mesh_file as _mesh_file
from graphfh.io.meshes.mesh_file import write_mesh

# A square with a roof, and a vertex that no face uses.
VERTICES = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 2, 0.25], [9, 9, 9]])
FACES = [[0, 1, 2], [0, 2, 3], [3, 2, 4]]
POINTS = "".join(f"{x} {y} {z}\n" for x, y, z in VERTICES)
PLY = (
    "ply\nformat {} 1.0\nelement vertex 6\nproperty float x\nproperty float y\nproperty float z\n"
    "element face 2\nproperty list uchar int vertex_indices\nproperty list uchar float uv\n"
    "end_header\n"
)
ASCII_PLY = PLY.format("ascii") + POINTS + "4 0 1 2 3 1 0.5\n3 3 2 4 0\n"
VTK = "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 6 float\n" + POINTS
FACET = "facet normal 0 0 1\nouter loop\nvertex {}\nvertex {}\nvertex {}\nendloop\nendfacet\n"
STL = "solid Tür\n{}{}endsolid\n".format(
    FACET.format("0 0 0", "1 0 0", "1 1 0"), FACET.format("-0 0 0", "1 1 0", "0 1 0")
)
HOUSES = {
    "ascii.ply": ASCII_PLY,
    "crlf.PLY": ASCII_PLY.replace("\n", "\r\n"),
    "surplus.ply": ASCII_PLY.replace("1 0.5\n", "1 0.5 7 7\n"),
    "big.ply": PLY.format("binary_big_endian").encode()
    + VERTICES.astype(">f4").tobytes()
    + struct.pack(">B4iBfB3iB", 4, 0, 1, 2, 3, 1, 0.5, 3, 3, 2, 4, 0),
    "a.obj": "".join(f"v {line}\n" for line in POINTS.splitlines())
    + "vt 0 0\nf 1/1 2/1 \\\n3/1 4/1 # walls\nf -3//1 -4//1 -2//1\n",
    "a.off": "OFF\n# house\n6 2 0\n" + POINTS + "4 0 1 2 3 255 0 0\n3 3 2 4\n",
    "tight.off": "OFF6 2 0\n" + POINTS + "4 0 1 2 3\n3 3 2 4\n",
    "a.vtk": VTK + "POLYGONS 2 9\n4 0 1 2 3\n3 3 2 4\nLINES 1 3\n2 0 5\n",
}


@pytest.mark.parametrize("name", HOUSES)
def test_polygons_become_triangles_and_vertices_keep_their_numbers(file, name):
    mesh = read_mesh(file(HOUSES[name], name))
    assert_array_equal(mesh.vertices, VERTICES)
    assert mesh.faces.tolist() == FACES


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("suffix", ["ply", "vtk", "vtu", "stl"])
def test_what_meshio_writes_is_read(tmp_path, suffix, binary):
    values = {"t": np.arange(6.0) / 4}
    mesh = meshio.Mesh(VERTICES, [("triangle", np.int32(FACES))], point_data=values)
    mesh.write(path := tmp_path / f"a.{suffix}", binary=binary)
    read = read_mesh(path)
    assert read.faces.tolist() == FACES
    assert_array_equal(read.vertices, VERTICES[:5] if suffix == "stl" else VERTICES)
    np.testing.assert_equal(read.values, {} if suffix == "stl" else values)


def test_obj_counts_back_from_the_latest_vertex_and_has_colours_only_if_all_do(file):
    coloured = "v 0 0 0 1 0 0\nv 1 0 0 1 0 0\nv 0 1 0 0.5 0 0\nf -3 -2 -1\n"
    assert read_mesh(file(coloured, "a.obj")).values["red"].tolist() == [1, 1, 0.5]
    mesh = read_mesh(file(coloured + "g other\nv 1 1 0\nf -1 -2 2\n", "a.obj"))
    assert (mesh.faces.tolist(), mesh.values) == ([[0, 1, 2], [3, 2, 1]], {})


def test_text_keeps_digits_that_single_precision_would_lose(file):
    mesh = read_mesh(file(ASCII_PLY.replace("9.0 9.0", "4500000.123 9"), "a.ply"))
    assert mesh.vertices[5, 0] == 4500000.123


STLS = {
    "capitals.stl": STL.upper(),
    "spaced.stl": "\ufeff" + STL.replace("\n", "\r\n\r\n"),
    "windows.stl": STL.replace("normal 0", "normal -1.#IND").encode("cp1252"),
    "mac.stl": STL.replace("\n", "\r"),
    "two solids.stl": STL.replace("endfacet\n", "endfacet\nendsolid\nsolid vertex\n", 1),
    "packed.stl.gz": gzip.compress(STL.encode()),
    "padded.stl": b"solid".ljust(80)
    + struct.pack("<I", 2)
    + b"".join(bytes(12) + VERTICES[f].astype("<f4").tobytes() + bytes(2) for f in FACES[:2])
    + b"\r\n",
}


@pytest.mark.parametrize("name", STLS)
def test_every_form_of_stl_gives_the_same_square(file, name):
    mesh = read_mesh(file(STLS[name], name))
    assert_array_equal(mesh.vertices, VERTICES[:4])
    assert mesh.faces.tolist() == FACES[:2]


def test_only_the_values_on_points_are_columns(file):
    text = VTK + (
        "TRIANGLE_STRIPS 1 5\n4 0 1 3 2\nCELL_DATA 1\nSCALARS c int\nLOOKUP_TABLE default\n7\n"
        "POINT_DATA 6\nSCALARS sea%20level float 1\nLOOKUP_TABLE default\n1 2 3\nnan 5 6\n"
        "METADATA\nINFORMATION 0\n\nVECTORS v float\n" + POINTS
    )
    path = file(text, "a.vtk")
    assert read_mesh(path).faces.tolist() == [[0, 1, 3], [1, 3, 2]]
    (block,) = open_table(path).blocks()
    assert block.table.columns == ["x", "y", "z", "sea level", "v_0", "v_1", "v_2"]
    assert_array_equal(block.numbers("sea level"), [1, 2, 3, np.nan, 5, 6])


@pytest.mark.parametrize("faces", [FACES, []])
@pytest.mark.parametrize("suffix", ["ply", "vtk", "vtu"])
def test_a_written_mesh_reads_back_here_and_in_meshio(tmp_path, capfd, suffix, faces):
    heights = np.array([0.1, np.nan, 1e-30, 3, 4, 5])
    values = {"sea level": heights, "kind": np.array(list("bacabc"), object)}
    write_mesh(path := tmp_path / f"a.{suffix}", VERTICES + 4.5e6, faces, values)
    mesh = read_mesh(path)
    assert capfd.readouterr() == ("", "")
    assert_array_equal(mesh.vertices, VERTICES + 4.5e6)
    assert mesh.faces.tolist() == faces
    np.testing.assert_equal(mesh.values, {"sea_level": heights, "kind": [1, 0, 2, 0, 1, 2]})
    assert_array_equal(meshio.read(path).point_data["sea_level"], heights)


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.ply", ASCII_PLY.replace("vertex 6", "vertex 99999999999"), "claims 99,999,999,999"),
        ("a.ply", ASCII_PLY.replace("vertex 6", "vertex 5"), "cannot read"),
        ("a.ply", HOUSES["big.ply"][:-5], "too short"),
        ("a.off", "OFF\n99999999999 0 0\n0 0 0\n", "claims"),
        ("a.vtk", VTK.replace("POINTS 6", "POINTS 99999999999"), "claims"),
        ("a.stl", bytes(80) + b"\xff\xff\xff\x7f" + bytes(50), "claims"),
        ("a.stl", STL.removesuffix("endsolid\n"), "cut short"),
        ("a.stl", STL + STL.removesuffix("endsolid\n"), "cut short"),
        ("a.ply", ASCII_PLY.removesuffix("3 3 2 4 0\n"), "claims 2 face records"),
        ("a.off", HOUSES["a.off"].removesuffix("3 3 2 4\n"), "claims 2 faces"),
        ("a.obj", "v 0 0 0\nf 1 2 3\n", "the vertex 2, but there are 1"),
        ("a.obj", "nothing\n", "no vertices"),
        ("a.vtu", "<VTKFile/>", "cannot read"),
        ("a.fbx", "x", "not named as a mesh"),
    ],
    ids=lambda value: repr(value)[:16],
)
def test_a_wrong_mesh_is_refused_with_the_reason(file, name, content, reason):
    with pytest.raises(InputError, match=reason):
        read_mesh(file(content, name))


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(_mesh_file)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("name", "vertices", "triangles"),
    [
        ("fuze_ascii.ply", 502, 1000),
        ("fuze.ply", 502, 1000),
        ("fuze.obj", 502, 1000),
        ("octagonal_pocket.ply", 1658, 3262),
        ("suzanne.ply", 1966, 2 * 468 + 32),
        ("horse_quad.obj", 2400, 2 * 2398),
        ("bunny.off", 3485, 6966),
    ],
)
def test_other_tools_meshes_have_their_vertices_and_faces(real_data, name, vertices, triangles):
    mesh = read_mesh(real_data / "formats" / name)
    assert (len(mesh.vertices), len(mesh.faces)) == (vertices, triangles)
