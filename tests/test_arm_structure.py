"""A structure from a URDF has the dynamics that Pinocchio gives the file, and a file that it cannot use is refused."""

import re
from pathlib import Path

import numpy as np
import pytest
from arms import SHAPES, Oracle, structure, urdf, words
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import rtmsphs as rt
from rtmsphs._saving import archive

pytest.importorskip("pinocchio")
CHAIN = urdf("chain")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_new_estimator_has_the_dynamics_of_the_files_inertials(shape, tmp_path):
    text, gravity = urdf(shape), (3.0, -4.0, 8.0)
    arm = structure(tmp_path, text, gravity=gravity)
    estimator, oracle = rt.Estimator(arm), Oracle(text, arm.joints, gravity)
    q, v, a = np.random.default_rng(1).normal(size=(3, len(SHAPES[shape])))
    x, (u,) = np.append(q, v), oracle.torques([q], [v], [a])
    assert_allclose(estimator.torque(q, v, a).mean, u, atol=1e-9)
    assert_allclose(estimator.inertia(q).mean, oracle.inertia(q), atol=1e-9)
    assert_allclose(estimator.freeze()(x, u), np.append(v, a), atol=1e-8)
    assert_allclose(estimator.drift(x).mean[len(q) :], oracle.accelerations(q, v, 0 * u), atol=1e-8)
    energy = oracle.energy(q, v) - oracle.energy(0 * q, 0 * v)
    assert_allclose([estimator.hamiltonian(x).mean, estimator.freeze().hamiltonian(x).mean], energy, atol=1e-9)
    steps = 1e-6 * np.eye(len(x))
    slopes = [(oracle.energy(*np.split(x + h, 2)) - oracle.energy(*np.split(x - h, 2))) / 2e-6 for h in steps]
    assert_allclose(estimator.gradient(x).mean, slopes, atol=1e-6)
    assert_allclose(estimator.linearize(x).mean[1 : 1 + len(x)], slopes, atol=1e-6)


def test_chosen_joints_keep_their_order_and_the_others_stand_where_they_are_locked(tmp_path):
    arm = structure(tmp_path, CHAIN, joints=["joint02", "joint00"], locked={"joint01": 0.7})
    q, v, a = np.random.default_rng(0).normal(size=(3, 2))
    whole = Oracle(CHAIN, [*arm.joints, "joint01"]).torques([[*q, 0.7]], [[*v, 0]], [[*a, 0]])
    assert list(arm.joints) == ["joint02", "joint00"]
    assert_allclose(rt.Estimator(arm).torque(q, v, a).mean, whole[0, :2], atol=1e-9)


def test_only_continuous_joints_are_angles(tmp_path):
    assert list(structure(tmp_path, urdf("mixed")).angles) == [0, 3]


def _added(part):
    return CHAIN.replace("</robot>", part + "</robot>")


LOOP = '<joint name="tie" type="fixed"><parent link="tip2"/><child link="link1"/></joint>'
MANY = "".join(
    f'<link name="l{j + 1}"/><joint name="j{j}" type="continuous"><parent link="l{j}"/><child link="l{j + 1}"/></joint>'
    for j in range(17)
)
BROKEN = {
    "xacro robot.xacro": _added('<xacro:include filename="hand.xacro"/>'),
    "Expand it first": CHAIN.replace('velocity="3"', 'velocity="${speed}"'),
    "mimics 'joint00'.*joints": CHAIN.replace('<child link="link1"/>', '<child link="link1"/><mimic joint="joint00"/>'),
    "floating.*fixed base": CHAIN.replace('"revolute"', '"floating"', 1),
    "closes a loop": _added(LOOP),
    "not well-formed XML.*line": CHAIN[:-20],
    "root element is <mujoco>": "<mujoco/>",
    "'elsewhere', which is not there": CHAIN.replace('<parent link="tip0"/>', '<parent link="elsewhere"/>'),
    "not connected": _added('<link name="spare"/>'),
    "17 joints, and at most 16": f'<robot name="snake"><link name="l0"/>{MANY}</robot>',
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_file_that_cannot_be_learned_is_refused_with_the_cause(message, tmp_path):
    with pytest.raises(ValueError, match=f"arm.urdf.*{message}"):
        structure(tmp_path, BROKEN[message])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joints": ["weld0"]}, "Choose among"),
        ({"joints": ["joint00", "joint00"]}, "each once"),
        ({"gravity": 9.81}, "three components"),
        ({"locked": {"joint00": np.nan}}, "finite position"),
        ({"tool": "tip-1"}, "no link that the joints move"),
    ],
)
def test_bad_options_of_the_structure_are_refused(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        structure(tmp_path, CHAIN, **options)


@pytest.mark.parametrize("options", [{"tuning": "off"}, {"hyper": rt.Hyper(1.0, 1.0, 0.01)}])
def test_options_that_an_arm_lacks_are_refused(options, tmp_path):
    with pytest.raises(ValueError, match=r"An arm"):
        rt.Estimator(structure(tmp_path, CHAIN), **options)


def with_quaternions(text):
    def turned(match):
        return f'quat_xyzw="{words(3 * Rotation.from_euler("xyz", np.array(match[1].split(), dtype=float)).as_quat())}"'

    return re.sub(r'rpy="([^"]*)"', turned, text)


def test_quaternions_turn_the_joints_and_the_inertials_as_rpy_does(tmp_path):
    text, motion = urdf("tree"), np.random.default_rng(0).normal(size=(3, 5, 5))
    expected = rt.Estimator(structure(tmp_path, text)).torque(*motion).mean
    assert_allclose(rt.Estimator(structure(tmp_path, with_quaternions(text))).torque(*motion).mean, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("quaternion", "message"), [("0 0 0 0", "is zero"), ("0 0 0 1", "differ"), ("0 0 1", "4 finite")]
)
def test_a_quaternion_that_is_no_rotation_or_contradicts_rpy_is_refused(quaternion, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        structure(tmp_path, urdf("chain").replace("rpy=", f'quat_xyzw="{quaternion}" rpy='))


def test_a_model_that_was_saved_without_reading_its_quaternions_keeps_its_torques(tmp_path):
    fixture, motion = Path(__file__).with_name("fixtures") / "arm-v3.rtm", np.ones((3, 2))
    tree = archive.read(fixture)
    source = tree["structure"]["arm"]["source"].tobytes().replace(b"<origin ", b'<origin quat_xyzw="1 0 0 1" ')
    tree["structure"]["arm"]["source"] = np.frombuffer(source, dtype=np.uint8)
    archive.write(tmp_path / "turned.rtm", tree)
    assert archive.read(tmp_path / "turned.rtm")["version"] == 3
    assert_allclose(rt.load(tmp_path / "turned.rtm").torque(*motion).mean, rt.load(fixture).torque(*motion).mean)
