"""MAT-files as MATLAB, Simulink and dSPACE write them give the signals that were saved."""

import io
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

from rtmsphs.logs import read_log
from rtmsphs.logs._formats import opening

FILES = Path(__file__).parent / "fixtures" / "logs"
T = np.arange(60) / 20
ANGLE, RATE, TORQUE = 0.4 * np.cos(3 * T), -1.2 * np.sin(3 * T), np.sin(5 * T)


def version_5(variables, **options):
    def convert(value):
        if isinstance(value, list):
            return np.array([tuple(map(convert, v.values())) for v in value], [(name, "O") for name in value[0]])
        return {name: convert(inner) for name, inner in value.items()} if isinstance(value, dict) else value

    savemat(file := io.BytesIO(), convert(variables), oned_as="column", **options)
    return file.getvalue()


def version_7_3(variables, edit=lambda root: None):
    h5py = pytest.importorskip("h5py")

    def write(group, name, value):
        if isinstance(value, dict | list):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    write(node, field, value[field])
                else:
                    items = [write(refs, str(len(refs)), item[field]).ref for item in value]
                    node.create_dataset(field, data=np.array(items, h5py.ref_dtype)[:, None])
        else:
            kind = "char" if isinstance(value, str) else "double"
            data = np.array([[ord(c) for c in value]], "u2") if kind == "char" else np.asarray(value)
            node = group.create_dataset(name, data=np.atleast_2d(data.T) if data.size else np.zeros(2, "u8"))
            if not data.size:
                node.attrs["MATLAB_empty"] = 1
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        refs = root.create_group("#refs#")
        for name, value in variables.items():
            write(root, name, value)
        edit(root)
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


def read(content, **options):
    return read_log(io.BytesIO(content), **options)


def assert_swing(log):
    assert_allclose(np.column_stack([log.t, log.X, log.U]), np.column_stack([T, ANGLE, RATE, TORQUE]), atol=1e-12)


def scope(t, **signals):
    labelled = [{"values": values, "dimensions": 1, "label": name.strip("_")} for name, values in signals.items()]
    return {"time": t, "signals": labelled, "blockName": "rig/Scope"}


def channel(block, data, index=1):
    return {"Name": "Out1", "Path": f"Model Root/{block}", "Data": data, "Unit": "rad", "XIndex": index}


SIGNALS = {"angle": ANGLE, "velocity": RATE, "torque": TORQUE}
LAYOUTS = {
    "vectors": {"t": T, **SIGNALS},
    "a step in place of times": {"Ts": 0.05, **SIGNALS},
    "a rate in place of times": {"log": {"fs": 20, **SIGNALS}},
    "a struct whose name misleads": {"motor_speed_test": {"time": T, **SIGNALS}},
    "one scope": {"ScopeData": scope(T, **SIGNALS)},
    "a scope for each": {name: scope(T, _=values) for name, values in SIGNALS.items()} | {"tout": T},
    "scopes without time": {name: scope(np.empty(0), _=values) for name, values in SIGNALS.items()} | {"tout": T},
    "time and data": {name: {"Time": T, "Data": values} for name, values in SIGNALS.items()},
    "named records": {"t": T, "channels": [{"name": name, "data": values} for name, values in SIGNALS.items()]},
    "named records with times": {"log": [{"name": name, "t": T, "values": v} for name, v in SIGNALS.items()]},
    "a record for each sample": {"log": [{"t": t, **{k: v[i] for k, v in SIGNALS.items()}} for i, t in enumerate(T)]},
    "dspace": {
        "rec": {
            "X": [{"Name": "slow", "Data": T[::5], "Unit": "s"}, {"Name": "fast", "Data": T, "Unit": "s"}],
            "Y": [channel("temperature", T[::5]), *(channel(name, values, 2) for name, values in SIGNALS.items())],
            "Description": {"User": "lab"},
        }
    },
}
WRITERS = [version_5, pytest.param(version_7_3, marks=pytest.mark.extras)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_signals_are_found_with_their_times(layout):
    content = version_5(LAYOUTS[layout])
    assert_swing(read(content))
    assert_swing(read(content, state="angle,velocity", input="torque"))


@pytest.mark.extras
@pytest.mark.parametrize("layout", ["a step in place of times", "one scope", "scopes without time", "dspace"])
def test_version_7_3_gives_the_same_numbers_texts_structs_and_empty_arrays(layout):
    assert_swing(read(version_7_3(LAYOUTS[layout])))


def test_scope_answers_to_its_variable_and_to_its_path():
    content = version_5({"X": scope(T, _=np.column_stack([ANGLE, RATE])), "U": scope(T, _=TORQUE)})
    assert_swing(read(content, time="time", state="X", input="U"))
    assert_swing(read(content, time="U.time", state="X.signals.values", input="U.signals.values"))


def test_signals_of_different_rates_keep_their_own_times():
    content = version_5({"angle": scope(T, _=ANGLE), "velocity": scope(np.arange(20) * 0.15, _=RATE[::3])})
    log = read(content)
    assert_allclose(log.t, T)
    assert_array_equal(log.X.T, [ANGLE, np.where(np.arange(60) % 3, np.nan, RATE)])
    assert "keeps its own times" in " ".join(log.notes)
    assert_array_equal(read(content, state="velocity").X[:, 0], RATE[::3])


@pytest.mark.parametrize("write", WRITERS)
def test_struct_array_of_runs_gives_episodes(write):
    content = write({"runs": [{"t": T[:n], **{k: v[:n] for k, v in SIGNALS.items()}} for n in (25, 60)]})
    short, whole = read(content).episodes()
    assert_swing(whole)
    assert_array_equal(short.X[:, 0], ANGLE[:25])
    assert len(read(content, position="runs(1).angle")) == 25


@pytest.mark.parametrize("order", "<>")
def test_version_4_is_read_in_either_byte_order(order):
    header = struct.pack(f"{order}5i", 1000 * (order == ">"), 4, len(T), 0, 2) + b"a\0"
    content = header + np.column_stack([T, ANGLE, RATE, TORQUE]).astype(f"{order}f8").tobytes()
    assert_swing(read(content, time=1, state="2,3", input=4))


def element(code, data):
    return struct.pack("<2i", code, len(data)) + data + bytes(-len(data) % 8)


def flags(code):
    return element(6, struct.pack("<2i", code, 0))


def array(code, shape, contents, name=b""):
    return element(14, flags(code) + element(5, struct.pack("<2i", *shape)) + element(1, name) + contents)


def nested_cells(depth):
    cell = element(14, b"")
    for _ in range(depth):
        cell = array(1, (1, 1), cell, b"deep")
    return cell


def matlab_object(name, kind):
    """An element of class 17, which holds its name, its type system, its class and a matrix of references."""
    ids = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    matrix = element(14, flags(13) + element(5, struct.pack("<2i", 6, 1)) + element(1, b"") + ids)
    return element(14, flags(17) + b"".join(element(1, text.encode()) for text in (name, "MCOS", kind)) + matrix)


def test_objects_are_named_and_left_out():
    objects = matlab_object("who", "string") + matlab_object("when", "datetime")
    log = read(version_5(LAYOUTS["vectors"] | {"spectrum": 1j * T, "gain": 3}) + objects)
    assert_swing(log)
    for text in ("'who' is a MATLAB string object", "'when' is a MATLAB datetime", "'spectrum' is no vector", "'gain'"):
        assert text in " ".join(log.notes)
    with pytest.raises(ValueError, match=r"holds no vector.*'out' is a MATLAB timeseries object"):
        read(version_5({}) + matlab_object("out", "timeseries"))


@pytest.mark.parametrize("version", ["4", "5"])
def test_sparse_matrix_counts_by_its_entries(version):
    log = read(version_5(LAYOUTS["vectors"] | {"mesh": sparse.eye(20_000, format="csc")}, format=version))
    assert_swing(log)
    assert "'mesh' is a sparse" in " ".join(log.notes)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "large",
    [np.zeros(20_000, "u1"), [{"k": k} for k in range(500)], sparse.eye(8000, format="csc", dtype=bool), "a" * 20_000],
    ids=["numbers", "records", "sparse", "text"],
)
def test_what_lies_inside_a_struct_counts_towards_the_limit(large, packed, monkeypatch):
    monkeypatch.setattr(opening, "MAX_BINARY", 100_000)
    assert_swing(read(version_5({"log": LAYOUTS["vectors"]}, do_compression=packed)))
    with pytest.raises(ValueError, match="over the limit"):
        read(version_5({"log": LAYOUTS["vectors"] | {"more": {"large": large}}}, do_compression=packed))


@pytest.mark.parametrize("code", [1, 4], ids=["cells", "text"])
def test_shape_that_is_only_claimed_counts_towards_the_limit(code):
    claim = array(code, (2**30, 2**30), element(16, b""))
    with pytest.raises(ValueError, match="over the limit"):
        read(version_5(LAYOUTS["vectors"]) + array(1, (1, 1), claim, b"cell"))


def test_cells_nested_too_deeply_are_refused():
    assert_swing(read(version_5(LAYOUTS["vectors"]) + nested_cells(100)))
    with pytest.raises(ValueError, match=r"nested over 100 deep.*Save the signals"):
        read(version_5(LAYOUTS["vectors"]) + nested_cells(101))


def test_cells_nested_too_deeply_behind_an_object_are_refused():
    content = version_5(LAYOUTS["vectors"]) + matlab_object("data", "table")
    store = b"\0\1IM\0\0\0\0" + nested_cells(101)
    content = content[:116] + struct.pack("<Q", len(content)) + content[124:]
    with pytest.raises(ValueError, match="nested over 100 deep"):
        read(content + array(9, (1, len(store)), element(2, store)))


@pytest.mark.extras
def test_version_7_3_nested_too_deeply_is_refused():
    with pytest.raises(ValueError, match="nested over 100 deep"):
        read(version_7_3({}, lambda root: root.create_group("/".join("a" * 102))))


def test_file_that_is_cut_short_is_called_damaged():
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(version_5(LAYOUTS["one scope"], do_compression=True)[:-50])


@pytest.mark.extras
def test_version_7_3_leaves_out_objects_and_links():
    h5py = pytest.importorskip("h5py")

    def edit(root):
        root.create_dataset("who", data=np.arange(60)).attrs.update(MATLAB_class=b"string", MATLAB_object_decode=3)
        root["elsewhere"] = h5py.ExternalLink("other.mat", "/t")

    log = read(version_7_3(LAYOUTS["vectors"], edit))
    assert_swing(log)
    assert "'elsewhere' is a link" in " ".join(log.notes)
    assert "'who' is a MATLAB string object" in " ".join(log.notes)
    assert_allclose(read_log(FILES / "v73.mat").X[:, 0], ANGLE[:12], atol=1e-4)


@pytest.mark.extras
def test_version_7_3_past_the_limit_is_refused_before_it_is_unpacked(monkeypatch):
    content = version_7_3({}, lambda root: root.create_dataset("t", (1, 10**6), "f8", compression="gzip"))
    monkeypatch.setattr(opening, "MAX_BINARY", 100_000)
    with pytest.raises(ValueError, match="over the limit"):
        read(content)


def test_version_7_3_without_its_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"rtmsphs\[mat\]"):
        read_log(FILES / "v73.mat")
