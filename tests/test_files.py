"""Every file is written whole or not at all, and never over the user's work."""

import contextlib
import errno
import os
import shutil
import signal
import stat
import subprocess
import sys
import threading
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import rtmsphs as rt
from rtmsphs import controllers, export, sims
from rtmsphs._saving import files
from rtmsphs._saving.figures import save_figure
from rtmsphs.tools.commands import main

FIXTURES = Path(__file__).parent / "fixtures"
T = 0.02 * np.arange(400)
U = 1.5 * np.sin(2 * T) + np.sin(5 * T)
NOISE = np.random.default_rng(0).normal(0, 0.005, (len(T), 2))
X = sims.pendulum().trajectory([0, 0], T, U) + NOISE
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, links and permissions")


def fed(estimator, rows, states=X):
    estimator.observe_many(states[:rows], T[:rows], U[:rows])
    return estimator


def fresh():
    return rt.Estimator(rt.Structure.mechanical(angles=[0]))


@cache
def pendulum(version):
    return fed(fresh(), 300 + 100 * version)


@cache
def arm(version):
    true, t = sims.six_joint_arm(), T[: 200 + 50 * version]
    estimator = rt.Estimator(true.structure, inputs="sampled")
    q, v = np.hsplit(controllers.excitation(estimator, 6.0)(t), 2)
    estimator.observe_many(q, t, true.torque(q, v, np.gradient(v, t, axis=0)).mean)
    return estimator


def drawing(version, size=(2, 1)):
    figure = Figure(figsize=size)
    figure.text(0.1, 0.5, f"Run {version}")
    return figure


def exported(form):
    def write(version, path):
        source = Path(f"../source{version}.rtm")
        if not source.exists():
            pendulum(version).save(source)
        if main(["export", str(source), "--to", form, "--out", path]):
            raise OSError("The command failed.")

    return write


WRITERS = {
    "model.rtm": lambda version, path: pendulum(version).save(path),
    "rig.c": lambda version, path: export.write_c(pendulum(version), path),
    "rig.casadi": exported("casadi"),
    "rig.txt": exported("text"),
    "rig.tex": exported("latex"),
    "arm.urdf": lambda version, path: export.write_urdf(arm(version), path, armature=True),
    **{
        f"figure.{suffix}": lambda version, path: save_figure(drawing(version), path)
        for suffix in ("png", "pdf", "svg", "svgz", "eps", "jpg", "tif", "webp")
    },
}
EDITABLE = "rig.c", "rig.h", "rig.txt", "rig.tex", "arm.urdf", "figure.svg"


def cases(names):
    extras = "rig.c", "rig.h", "rig.casadi"
    return [pytest.param(name, marks=[pytest.mark.extras] * (name in extras)) for name in names]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working folder, whose parent holds the models to export."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")


def contents(pattern="*"):
    return {path.name: path.read_bytes() for path in Path().glob(pattern)}


def in_child(act):
    """0 if it returned, 1 if it raised OSError, or the negative signal that killed it."""
    if not (child := os.fork()):
        status = 2
        try:
            act()
            status = 0
        except OSError:
            status = 1
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def log(name, rows=300, states=X):
    table = np.column_stack([T, states, U])[:rows]
    np.savetxt(name, table, delimiter=",", header="time,angle,velocity,torque", comments="")
    return name


@posix
@pytest.mark.parametrize("name", cases(list(WRITERS)[:8]))
@pytest.mark.parametrize("killed", [False, True])
def test_a_full_disk_or_a_kill_at_any_byte_leaves_the_earlier_file(name, killed):
    import resource

    WRITERS[name](1, name)
    size = max(map(len, contents().values()))
    WRITERS[name](0, name)
    before = contents()
    for room in np.linspace(0, 0.99 * size, 5, dtype=int).tolist():

        def write(room=room):
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL if killed else signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
            sys.stdout = sys.stderr = None
            WRITERS[name](1, name)

        assert in_child(write) == (-signal.SIGXFSZ if killed else 1)
        assert contents("[!.]*" if killed else "*") == before


@posix
@pytest.mark.parametrize("killed", [False, True])
def test_a_pair_that_is_stopped_at_any_line_of_the_writer_has_no_torn_file(killed):
    anything, outcomes = files.Format("anything", lambda file: True), set()

    def write(stop):
        """Fail at this line of the writer. Returns the number of lines that it ran."""
        lines = count()

        def trace(frame, event, argument):
            if frame.f_code.co_filename != files.__file__:
                return None
            if event == "line" and next(lines) == stop:
                if killed:
                    os.kill(os.getpid(), signal.SIGKILL)
                raise OSError(errno.EIO, "Input/output error")
            return trace

        sys.settrace(trace)
        try:
            files.write(("a", anything, b"new"), ("b", anything, b"new"))
        finally:
            sys.settrace(None)
        return next(lines)

    for name in "ab":
        Path(name).write_bytes(b"old")

    for stop in range(0, write(None) + 2, 2 if killed else 1):
        for name in "ab":
            Path(name).write_bytes(b"old")
        if killed:
            in_child(lambda stop=stop: write(stop))
        else:
            with contextlib.suppress(OSError):
                write(stop)
        outcomes.add((Path("a").read_bytes(), Path("b").read_bytes()))
    # Only a kill between the two renames can part them.
    assert outcomes - ({(b"new", b"old")} if killed else set()) == {(b"old", b"old"), (b"new", b"new")}


@pytest.mark.extras
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_does_not_compile_with_the_header_of_another_export():
    header = export.write_c(pendulum(0), "rig.c")[1].read_bytes()
    export.write_c(pendulum(1), "rig.c")
    Path("rig.h").write_bytes(header)
    assert "another export" in subprocess.run(["cc", "-c", "rig.c"], capture_output=True, text=True).stderr


@pytest.mark.parametrize("name", cases(WRITERS))
def test_a_writer_replaces_an_empty_file_and_its_own_but_no_other(name):
    Path(name).touch()
    WRITERS[name](0, name)
    first = Path(name).read_bytes()
    WRITERS[name](1, name)
    assert first not in (b"", Path(name).read_bytes())

    drawing(0).savefig(plot := f"own{Path(name).suffix if 'figure' in name else '.png'}")
    WRITERS[other := "rig.txt" if name == "model.rtm" else "model.rtm"](0, other)
    theirs = [log("run.csv"), plot, other, sims.six_joint_arm().urdf]
    for content in b"/* Mine, not written by rtmsphs. */\n", *(Path(path).read_bytes() for path in theirs):
        Path(name).write_bytes(content)
        before = contents()
        with pytest.raises(OSError):
            WRITERS[name](0, name)
        assert contents() == before


@pytest.mark.parametrize("name", cases(EDITABLE))
def test_an_export_that_was_edited_is_kept_but_other_line_ends_are_no_edit(name):
    target = name.replace(".h", ".c")
    WRITERS[target](0, target)
    Path(name).write_bytes(Path(name).read_bytes().replace(b"\n", b"\r\n"))
    WRITERS[target](0, target)
    lines = Path(name).read_bytes().splitlines(keepends=True)
    for place in 1, len(lines) // 2, len(lines):
        Path(name).write_bytes(b"".join([*lines[:place], b"Checked on the rig.\n", *lines[place:]]))
        before = contents()
        with pytest.raises(OSError):
            WRITERS[target](1, target)
        assert contents() == before


@pytest.mark.parametrize("name", cases(name for name in WRITERS if (FIXTURES / "released" / name).exists()))
def test_the_files_of_the_first_release_are_replaced(name):
    shutil.copytree(FIXTURES / "released", ".", dirs_exist_ok=True)
    WRITERS[name](1, name)
    assert Path(name).read_bytes() != (FIXTURES / "released" / name).read_bytes()


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg", "eps", "jpg"])
def test_a_figure_as_the_first_release_drew_it_is_replaced(suffix):
    drawing(0, (11, 7)).savefig(path := Path(f"figure.{suffix}"), dpi=110)
    save_figure(drawing(1), path)
    assert b"Drawn by rtmsphs" in path.read_bytes()


def test_a_urdf_that_was_learned_from_an_export_has_one_remark_and_can_be_replaced():
    export.write_urdf(arm(0), "first.urdf", armature=True)
    again = rt.Estimator(rt.Structure.from_urdf("first.urdf"), inputs="sampled")
    q, v = np.hsplit(controllers.excitation(again, 6.0)(T[:100]), 2)
    again.observe_many(q, T[:100], arm(0).torque(q, v, np.gradient(v, T[:100], axis=0)).mean)
    for _ in range(2):
        assert export.write_urdf(again, "second.urdf", armature=True).read_text().count("learned by rtmsphs") == 1


@posix
def test_a_link_is_followed_and_permissions_are_kept():
    pendulum(0).save("real.rtm")
    Path("real.rtm").chmod(0o640)
    Path("latest.rtm").symlink_to("real.rtm")
    pendulum(1).save("latest.rtm")
    assert Path("latest.rtm").is_symlink() and rt.load("real.rtm").samples == 400
    assert stat.S_IMODE(Path("real.rtm").stat().st_mode) == 0o640

    Path("real.rtm").chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        pendulum(0).save("latest.rtm")
    Path("log.rtm").symlink_to(log("run.csv"))
    with pytest.raises(FileExistsError):
        pendulum(0).save("log.rtm")


@posix
def test_a_pipe_and_standard_output_are_written_to_and_not_replaced(capfd):
    os.mkfifo("pipe")
    reader = threading.Thread(target=lambda: Path("copy.rtm").write_bytes(Path("pipe").read_bytes()), daemon=True)
    reader.start()
    pendulum(0).save("pipe")
    reader.join()
    assert Path("pipe").is_fifo() and rt.load("copy.rtm").samples == 300
    print("Before")
    WRITERS["rig.txt"](0, "/dev/stdout")
    assert capfd.readouterr().out == f"Before\n{export.equations(pendulum(0))}\n"


MAKERS = {
    "mechanical": fresh,
    "functions": lambda: rt.Estimator(sims.pendulum().structure),
    "exact": lambda: rt.ExactEstimator(rt.Structure.mechanical(), rt.Hyper(1.0, 1.0, 0.005)),
}


@cache
def taught(maker, rows):
    return fed(MAKERS[maker](), rows)


@cache
def untaught(maker):
    return [fed(MAKERS[maker](), *samples) for samples in ((0, X), (10, X), (150, NOISE), (150, np.nan * X))]


@pytest.mark.parametrize("old", MAKERS)
@pytest.mark.parametrize("new", MAKERS)
def test_a_model_that_learned_next_to_nothing_does_not_replace_a_good_one(old, new):
    taught(old, 300).save("model.rtm")
    before = contents()
    for estimator in untaught(new):
        with pytest.raises(FileExistsError, match="next to nothing"):
            estimator.save("model.rtm")
    assert contents() == before
    taught(new, 200).save("model.rtm")
    assert contents() != before


def test_a_model_that_learned_nothing_replaces_its_like_and_a_damaged_file():
    for rows in 5, 0, 300:
        fed(fresh(), rows).save("model.rtm")
    Path("model.rtm").write_bytes(Path("model.rtm").read_bytes()[:1000])
    fresh().save("model.rtm")
    assert rt.load("model.rtm").samples == 0


def test_an_arm_that_learned_nothing_does_not_replace_a_good_one():
    arm(0).save("arm.rtm")
    with pytest.raises(FileExistsError, match="next to nothing"):
        rt.Estimator(arm(0).structure).save("arm.rtm")


def test_a_refused_run_is_still_reported_and_kept_beside(capsys):
    pendulum(0).save("model.rtm")
    assert main(["replay", log("run.csv", 20), "--no-figure", "--save", "model.rtm"]) == 1
    printed = capsys.readouterr()
    assert "Saved the model to model-new.rtm" in printed.out and "next to nothing" in printed.err
    assert (rt.load("model.rtm").samples, rt.load("model-new.rtm").samples) == (300, 20)


@pytest.mark.parametrize(
    "command",
    [
        "replay --save mine.png absent.csv",
        "identify --save mine.png absent.csv",
        "replay --figure mine.png absent.csv",
        "replay --figure both.png --save both.png absent.csv",
        "simulate duffing --duration -1 --figure mine.png",
        "simulate duffing --duration -1 --animate mine.gif",
        "paper --fresh --out .",
    ],
)
def test_a_command_refuses_its_target_before_it_reads_or_runs_anything(command, capsys):
    drawing(0).savefig("mine.png")
    Image.new("P", (8, 8)).save("mine.gif", loop=0)
    Path("runs.jsonl").write_text('{"run": 1}\n')
    before = contents()
    assert main(command.split()) == 1
    assert "would be overwritten" in capsys.readouterr().err and contents() == before


def test_a_default_figure_steps_aside_for_the_users_file():
    drawing(0).savefig("run-replay.png")
    mine = Path("run-replay.png").read_bytes()
    for _ in range(2):
        assert main(["replay", log("run.csv", 60)]) == 0
    assert contents("*.png").keys() == {"run-replay.png", "run-replay-new.png"}
    assert Path("run-replay.png").read_bytes() == mine
