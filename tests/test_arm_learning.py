"""An arm is learned from its kinematics and a log that Pinocchio made, and keeps what it learned."""

import copy
import pickle
import time
from types import SimpleNamespace

import numpy as np
import pytest
from arms import Oracle, miss, sines, structure, urdf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import rtmsphs as rt
from rtmsphs import export
from rtmsphs._kernels.arm import EXTRA, TORQUE, absorb
from rtmsphs.tools.commands import main

pinocchio = pytest.importorskip("pinocchio")
STEP, NOISE = 0.004, 0.05
ROTOR, DAMPING, COULOMB = 0.05, 0.5, 0.3


class Rig:
    """An arm with motors and friction. Its `structure` has no inertials."""

    def __init__(self, shape, folder):
        self.structure = structure(folder, urdf(shape, inertials=False))
        self.oracle, self.d = Oracle(urdf(shape), self.structure.joints), self.structure.inputs
        self.rng = np.random.default_rng(0)

    def friction(self, v):
        return DAMPING * v + COULOMB * np.tanh(v / 0.02)

    def torques(self, q, v, a):
        return self.oracle.torques(q, v, a) + ROTOR * a + self.friction(v)

    def log(self, start, end, size=1.0):
        t = np.arange(start, end - STEP / 2, STEP)
        q, v, a = sines(t, self.d, size=size)
        return self.rng.normal(q, 1e-5), t, self.rng.normal(self.torques(q, v, a), NOISE)

    def test(self, estimator):
        """The estimator's torques and the true ones, on another motion."""
        motion = sines(np.arange(0, 20, 0.1), self.d, seed=1)
        return estimator.torque(*motion), self.torques(*motion)

    def error(self, estimator):
        found, true = self.test(estimator)
        return miss(found.mean, true)


def taught(rig, seconds=12.0, **options):
    estimator = rt.Estimator(rig.structure, inputs="sampled", **options)
    estimator.observe_many(*rig.log(0, seconds))
    return estimator


@pytest.fixture(scope="module")
def _chain(tmp_path_factory):
    rig = Rig("chain", tmp_path_factory.mktemp("chain"))
    return SimpleNamespace(rig=rig, estimator=taught(rig))


@pytest.fixture
def rig(_chain):
    _chain.rig.rng = np.random.default_rng(1)
    return _chain.rig


@pytest.fixture
def estimator(_chain):
    return copy.copy(_chain.estimator)


def test_rank_one_updates_give_the_dense_posterior():
    rng = np.random.default_rng(0)
    mean, root = rng.normal(size=9), np.triu(rng.normal(size=(9, 9))) + 3 * np.eye(9)
    rows, variances = rng.normal(size=(5, 9 + EXTRA)), rng.uniform(0.1, 1, 5)
    Y, prior = rows[:, :9], root.T @ root
    gain = prior @ Y.T @ np.linalg.inv(Y @ prior @ Y.T + np.diag(variances))
    expected = mean + gain @ (rows[:, TORQUE] - Y @ mean)
    absorb(mean, root, rows, variances, np.zeros((1, 9)))
    assert_allclose(mean, expected)
    assert_allclose(root.T @ root, prior - gain @ Y @ prior, atol=1e-10)


@pytest.mark.parametrize("shape", ["one joint", "mixed", "tree", "twelve joints"])
def test_torques_on_another_motion_are_learned_from_positions_with_true_error_bars(shape, tmp_path):
    rig = Rig(shape, tmp_path)
    found, true = rig.test(taught(rig))
    assert miss(found.mean, true) < 0.02
    assert np.mean(np.abs(found.mean - rig.rng.normal(true, NOISE)) < 1.96 * found.std) > 0.88
    assert np.median(found.std) < 4 * NOISE


def test_inertia_friction_and_energy_are_those_of_the_arm(rig, estimator):
    q, v = np.array([0.3, -0.5, 0.4]), np.array([1.0, -0.8, 0.6])
    assert_allclose(estimator.inertia(q).mean, rig.oracle.inertia(q) + ROTOR * np.eye(3), atol=0.02)
    assert_allclose(estimator.friction(v).mean, rig.friction(v), atol=0.04)
    energy = rig.oracle.energy(q, v) + ROTOR * v @ v / 2 - rig.oracle.energy(0 * q, 0 * v)
    assert estimator.hamiltonian(np.append(q, v)).mean == pytest.approx(energy, abs=0.03)
    assert estimator.health().trustworthy


def test_a_motor_that_two_joints_share_is_learned(rig):
    def shared(v, a):
        return np.outer((0.3 * a + 2.0 * v)[:, 1:].sum(axis=1), [0, 1, 1])

    (q, t, u), estimator = rig.log(0, 12), rt.Estimator(rig.structure, inputs="sampled")
    estimator.observe_many(q, t, u + shared(*sines(t, 3)[1:]))
    q, v, a = sines(t[::25], 3, seed=1)
    assert miss(estimator.torque(q, v, a).mean, rig.torques(q, v, a) + shared(v, a)) < 0.02


def test_one_sample_at_a_time_gives_what_a_batch_does(rig):
    log, (one, many) = rig.log(0, 2), (rt.Estimator(rig.structure) for _ in range(2))
    many.observe_many(*log)
    assert all(one.observe(*sample).accepted for sample in zip(*log, strict=True))
    assert_array_equal(rig.test(one)[0].mean, rig.test(many)[0].mean)
    assert_allclose(one.state.mean, np.concatenate(sines(log[1][-1:], 3)[:2], axis=1)[0], atol=0.02)


def test_a_bad_sample_is_refused_and_changes_nothing(rig, estimator):
    before = pickle.dumps(estimator)
    for sample in ([0, 0], 13.0, [0, 0, 0]), ([0, 0, np.inf], 13.0, [0, 0, 0]), ([0, 0, 0], 1.0, [0, 0, 0]):
        with pytest.raises(rt.SampleError):
            estimator.observe(*sample)
    assert pickle.dumps(estimator) == before


def test_spikes_gaps_and_missing_readings_do_no_harm(rig):
    (q, t, u), estimator = rig.log(0, 14), rt.Estimator(rig.structure, inputs="sampled")
    q[200::151, 1] += 0.5
    q[100::97, 0], u[300::701, 2] = np.nan, np.nan
    kept = (rig.rng.random(len(t)) > 0.1) & ((t < 5) | (t > 6))
    assert estimator.observe_many(q[kept], t[kept], u[kept]).outlier.sum() > 10
    assert rig.error(estimator) < 0.02


def test_a_long_rest_and_a_repeated_motion_leave_the_model_as_good(rig, estimator):
    before, t = rig.error(estimator), np.arange(0, 60, STEP)
    still = np.zeros((len(t), 3))
    stuck = rig.torques(still[:1], still[:1], still[:1]) + 0.8 * COULOMB
    estimator.new_episode()
    estimator.observe_many(still, t, rig.rng.normal(stuck + still, NOISE))
    log = rig.log(0, 2)
    for _ in range(20):
        estimator.new_episode()
        estimator.observe_many(*log)
    assert rig.error(estimator) < 1.3 * before


def test_a_contact_is_flagged_soon_measured_and_not_learned(rig, estimator):
    (q, t, u), before, felt = rig.log(12, 16), rig.error(estimator), []
    pushed = (t > 13) & (t < 14.5)
    u[pushed, 1] -= 20 * NOISE
    for sample in zip(q, t, u, strict=True):
        estimator.observe(*sample)
        felt.append([estimator.disturbed, *estimator.force.mean])
    alarms, forces = np.array(felt)[:, 0], np.array(felt)[:, 1:]
    assert alarms[pushed & (t > 13.05)].all()
    assert not alarms[(t < 13) | (t > 14.6)].any()
    assert_allclose(np.median(forces[pushed], axis=0), [0, 20 * NOISE, 0], atol=NOISE)
    assert rig.error(estimator) < 1.2 * before


def _loaded(rig, mass, centre):
    loaded = copy.copy(rig)
    loaded.oracle = oracle = Oracle(urdf("chain"), rig.structure.joints)
    oracle.model.inertias[3] += pinocchio.Inertia(mass, np.array(centre), np.zeros((3, 3)))
    return loaded


def test_each_payload_is_weighed_and_placed(rig, estimator):
    for start, mass, centre in (12, 2.0, [0.05, -0.02, 0.1]), (15, 0.7, [0.0, 0.08, 0.0]):
        estimator.new_payload()
        estimator.observe_many(*(loaded := _loaded(rig, mass, centre)).log(start, start + 3))
        found = [estimator.params[f"payload_{name}"] for name in ("mass", "x", "y", "z")]
        errors = np.array([value.mean for value in found]) - [mass, *centre]
        assert np.all(np.abs(errors) < [0.03 * mass, 0.01, 0.01, 0.01])
        assert np.all(np.abs(errors) < [4 * value.std for value in found])
        assert loaded.error(estimator) < 0.02


def test_a_payload_that_nobody_announced_is_learned_too(rig, estimator):
    estimator.observe_many(*_loaded(rig, 1.0, [0.0, 0.0, 0.1]).log(12, 22))
    assert not estimator.disturbed
    assert estimator.params["payload_mass"].mean == pytest.approx(1.0, rel=0.05)


def test_health_names_the_joint_that_has_not_moved(rig):
    estimator = rt.Estimator(rig.structure, inputs="sampled")
    estimator.observe_many(*rig.log(0, 12, size=np.array([1, 1, 0])))
    health = estimator.health()
    assert not health.pinned["joint02"]
    assert any("need more motion" in warning and "joint02" in warning for warning in health.warnings)


def test_health_distrusts_a_model_whose_torques_are_unrelated_to_the_motion(rig):
    (q, t, _), estimator = rig.log(0, 12), rt.Estimator(rig.structure, inputs="sampled")
    estimator.observe_many(q, t, sines(t, 3, seed=5)[2])
    assert not estimator.health().trustworthy


def test_a_prediction_covers_the_true_path(rig, estimator):
    def rate(_, x):
        q, v = np.split(x, 2)
        force = u - rig.torques(q[None], v[None], 0 * v[None])[0]
        return np.append(v, np.linalg.solve(rig.oracle.inertia(q) + ROTOR * np.eye(3), force))

    x0, u, t = np.array([0.3, -0.5, 0.4, 1.0, -1.0, 1.0]), np.array([1.0, -1.0, 0.5]), np.linspace(0, 0.3, 16)
    true = solve_ivp(rate, t[[0, -1]], x0, t_eval=t, rtol=1e-7).y.T
    found = estimator.predict(x0, t, np.tile(u, (len(t), 1)))
    assert_allclose(found.mean[:, :3], true[:, :3], atol=0.01)
    assert np.all(np.abs(found.mean - true) <= 4 * found.std)
    assert found.std[-1, :3].max() < 0.05


def test_draws_and_the_frozen_model_agree_with_the_posterior(estimator):
    x = np.array([0.3, -0.5, 0.4, 1.0, -1.0, 1.0])
    energy, draws = estimator.hamiltonian(x), [estimator.sample(seed).hamiltonian(x).mean for seed in range(100)]
    assert np.std(draws) == pytest.approx(energy.std, rel=0.25)
    assert pickle.loads(pickle.dumps(estimator.freeze())).hamiltonian(x).mean == pytest.approx(energy.mean)


def test_background_tuning_learns_as_inline_tuning_does(rig):
    estimator = rt.Estimator(rig.structure, inputs="sampled", tuning="background")
    for second in range(12):
        estimator.observe_many(*rig.log(second, second + 1))
        while (task := estimator._loop.task) and not task.done:
            time.sleep(0.005)
    assert len(estimator._learner.tuned.memory.seconds) > 50
    assert rig.error(estimator) < 0.02


def test_a_saved_arm_needs_no_urdf_and_goes_on_exactly(rig, estimator, tmp_path):
    estimator.new_payload()
    estimator.observe_many(*rig.log(12, 12.77))
    estimator.save(tmp_path / "arm.rtm")
    loaded, log = rt.load(tmp_path / "arm.rtm"), rig.log(12.772, 18)
    for model in estimator, loaded:
        model.observe_many(*log)
    assert loaded.structure.joints == estimator.structure.joints
    assert_array_equal(rig.test(loaded)[0].mean, rig.test(estimator)[0].mean)
    with pytest.raises(ValueError, match="structure"):
        rt.load(tmp_path / "arm.rtm", structure(tmp_path, urdf("chain", seed=1)))


@pytest.mark.parametrize(
    "edit",
    [
        lambda tree: tree.update(root=tree["root"][:-1]),
        lambda tree: tree["progress"].update(coulomb=np.array([10**6])),
        lambda tree: tree["tuned"]["memory"].update(seconds=-tree["tuned"]["memory"]["seconds"]),
        lambda tree: tree.update(mean=np.nan * tree["mean"]),
    ],
)
def test_an_edited_state_is_refused(edit, estimator):
    tree = estimator._export()
    edit(tree["learner"])
    with pytest.raises(ValueError, match=r"root|coulomb|seconds|mean"):
        rt.Estimator._restore(estimator.structure, tree, trusted=False)


def _written(estimator, folder, **options):
    return export.write_urdf(estimator, folder / "learned.urdf", **options).read_text()


def test_the_written_urdf_gives_the_learned_torques_in_pinocchio_and_mujoco(rig, estimator, tmp_path):
    mujoco, text = pytest.importorskip("mujoco"), _written(estimator, tmp_path, armature=True)
    rotors = [float(part.split()[0].strip(",.")) for part in text.split("armature:")[1].split("-->")[0].split("=")[1:]]
    q, v, a = sines(np.arange(0, 20, 0.1), 3, seed=1)
    learned, oracle = estimator.torque(q, v, a).mean, Oracle(text, rig.structure.joints)
    motors = rotors * a + oracle.model.damping * v + oracle.model.friction * np.sign(v)
    assert miss(oracle.torques(q, v, a) + motors, learned) < 0.02

    model, torques = mujoco.MjModel.from_xml_string(text), []  # It refuses inertials that no body could have.
    model.dof_armature, data = rotors, mujoco.MjData(model)
    mujoco.mj_setConst(model, data)
    for data.qpos, data.qvel, data.qacc in zip(q, v, a, strict=True):
        mujoco.mj_inverse(model, data)
        torques.append(data.qfrc_inverse.copy())
    assert miss(np.array(torques), learned) < 0.02


def test_the_written_urdf_keeps_all_else(rig, tmp_path):
    kept = (
        "<!-- a remark -->",
        '<visual><geometry><mesh filename="package://a/b.stl"/></geometry></visual>',
        "<gazebo/>",
    )
    text = urdf("chain").replace('<link name="link1">', '<link name="link1">' + "".join(kept[:2]))
    estimator = rt.Estimator(structure(tmp_path, text.replace("</robot>", kept[2] + "</robot>")), inputs="sampled")
    estimator.observe_many(*rig.log(0, 6))
    written = _written(estimator, tmp_path, armature=True)
    assert all(part in written for part in kept)
    assert [line.split("<dynamics")[0].strip() for line in written.splitlines() if line.startswith("<joint")] == [
        line.removesuffix("</joint>") if "revolute" in line else line for line in text.splitlines() if "<joint" in line
    ]


def test_the_command_exports_a_saved_arm_and_overwrites_no_urdf(estimator, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    estimator.save("model.rtm")
    assert main(["export", "model.rtm", "--to", "urdf", "--armature"]) == 0
    assert (tmp_path / "model.urdf").read_text() == _written(estimator, tmp_path, armature=True)
    assert main(["export", "model.rtm", "--to", "urdf"]) == 1
    assert "--out" in capsys.readouterr().err


def test_an_arm_that_has_learned_nothing_writes_no_urdf(rig, tmp_path):
    with pytest.raises(ValueError, match="Nothing has been learned"):
        _written(rt.Estimator(rig.structure), tmp_path)
