"""An arm's tables and ROS bags are read with the joints matched by name, and `rtmsphs replay --urdf` learns the arm."""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from joint_logs import EPOCH, messages, write_bag, write_table
from matplotlib.figure import Figure

import rtmsphs as rt
from rtmsphs.logs import read_joints, read_log
from rtmsphs.sims import six_joint_arm
from rtmsphs.tools.commands import main

UR = [f"{name}_joint" for name in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")]
PANDA = [f"panda_joint{k}" for k in range(1, 8)]
SHUFFLED = [2, 1, 0, 5, 3, 4]
T = 0.01 * np.arange(60)
NANOSECONDS = EPOCH + 10**7 * np.arange(60)
POSITIONS, TORQUES = np.random.default_rng(0).uniform(-2, 2, (2, 60, 7))
Q, U = POSITIONS[:, :6], TORQUES[:, :6]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RTMSPHS_TRACEBACK", raising=False)


def chain(joints=UR, sliding=()):
    """The structure of an arm with these joints, whose file is chain.urdf."""
    parts = [
        f'<link name="link{k + 1}"/><joint name="{name}" type="{"prismatic" if name in sliding else "revolute"}">'
        f'<parent link="link{k}"/><child link="link{k + 1}"/><origin xyz="0.2 0 0.1"/><axis xyz="0 1 0"/>'
        '<limit lower="-3" upper="3" effort="50" velocity="2"/></joint>'
        for k, name in enumerate(joints)
    ]
    Path("chain.urdf").write_text(f'<robot name="chain"><link name="link0"/>{"".join(parts)}</robot>')
    return rt.Structure.from_urdf("chain.urdf")


def columns(pattern, values, joints=UR, order=None):
    """A column for each joint, named by its `name`, its `short` name, or its place from 0 (`i`) or from 1 (`k`)."""
    return {
        pattern.format(name=joints[j], short=joints[j].removesuffix("_joint"), i=i, k=i + 1): values[:, j]
        for i, j in enumerate(order or range(len(joints)))
    }


def table(*groups, time=T, name="log.csv"):
    return write_table(name, {"time": time} | {title: values for group in groups for title, values in group.items()})


def assert_holds(log, q=Q, u=U, t=T):
    np.testing.assert_allclose(log.X[:, : q.shape[1]], q, atol=1e-12)
    np.testing.assert_allclose(log.U, u, atol=1e-12)
    np.testing.assert_allclose(log.t - log.t[0], t - t[0], atol=1e-6)


def told(log, text):
    return any(text in note for note in log.notes)


# Tables


@pytest.mark.parametrize(
    "joints", [UR, [f"joint_a{k}" for k in range(1, 7)], [f"joint_{c}" for c in "slmrbt"], list("xyzuvn")], ids=str
)
@pytest.mark.parametrize(
    ("position", "torque", "other"),
    [
        ("/joint_states/{name}/position", "/joint_states/{name}/effort", "/joint_states/{name}/velocity"),
        ("/force_rig/joint_states/{name}/position", "/force_rig/joint_states/{name}/effort", "{name}/temperature"),
        ("q_{name}", "tau_{name}", "tau_cmd_{name}"),
        ("{name}", "{name}_torque_N_m", "{name}_target"),
        ("{short} angle (rad)", "{short} torque [N·m]", "{short} angle error (rad)"),
    ],
)
def test_columns_are_matched_by_the_joints_names_in_any_order(joints, position, torque, other):
    groups = [columns(*pair, joints, SHUFFLED) for pair in ((other, Q + U), (torque, U), (position, Q))]
    assert_holds(read_joints(table(*groups), chain(joints)))


@pytest.mark.parametrize(
    ("joints", "position", "torque", "others"),
    [
        (UR, "q{k}", "u{k}", "v{k} qd{k} ddq{k}"),
        (UR, "J{k}", "J{k}_torque", "J{k}_speed"),
        (UR, "actual_q_{i}", "actual_current_as_torque_{i}", "target_q_{i} target_moment_{i} actual_TCP_force_{i}"),
        (PANDA, "q[{i}]", "tau_J[{i}]", "q_d[{i}] dq[{i}] theta[{i}] tau_J_d[{i}] dtau_J[{i}] tau_ext_hat[{i}]"),
        (PANDA, "field.q{i}", "field.tau_J{i}", "field.theta{i} field.tau_J_d{i} field.joint_contact{i}"),
    ],
)
def test_numbered_columns_of_measurements_are_taken_in_the_order_of_their_numbers(joints, position, torque, others):
    q, u = POSITIONS[:, : len(joints)], TORQUES[:, : len(joints)]
    groups = [columns(other, q + u, joints) for other in others.split()]
    groups += [dict(reversed(columns(*pair, joints).items())) for pair in ((position, q), (torque, u))]
    log = read_joints(table(*groups), chain(joints))
    assert_holds(log, q, u)
    assert told(log, "Numbered columns") and not log.findings


def test_a_commanded_torque_is_used_with_a_warning_if_there_is_no_other():
    groups = columns("actual_q_{i}", Q), columns("actual_current_{i}", Q + U), columns("target_moment_{i}", U)
    log = read_joints(table(*groups), chain())
    assert_holds(log)
    assert told(log, "named like commands")


def rostopic(names, q, u, stamps):
    received = stamps + np.random.default_rng(1).integers(10**6, size=len(stamps))
    header = {"%time": received, "field.header.seq": np.arange(len(q)), "field.header.stamp": stamps}
    header["field.header.frame_id"] = [""] * len(q)
    for field, values in ("name", names), ("position", q), ("velocity", q + u), ("effort", u):
        header |= columns(f"field.{field}{{i}}", values, order=SHUFFLED)
    return write_table("echo.csv", header)


def test_rostopics_table_is_matched_by_its_name_cells_and_timed_by_its_stamps():
    assert_holds(read_joints(rostopic(np.tile(UR, (60, 1)), Q, U, NANOSECONDS), chain()))


def test_another_robots_rows_on_the_same_topic_are_left_out():
    names = np.tile([[f"other_{joint}" for joint in UR], UR], (30, 1))
    assert_holds(read_joints(rostopic(names, Q, U, NANOSECONDS), chain()), Q[1::2], U[1::2], T[1::2])


@pytest.mark.parametrize(
    ("position", "per_radian", "torque", "per_newton_metre"),
    [
        ("q{k} (deg)", 180 / np.pi, "u{k} (mNm)", 1e3),
        ("q{k}\uff08°\uff09", 180 / np.pi, "u{k}", 1),
        ("q_{k}_deg", 180 / np.pi, "tau_{k}_Nm", 1),
        ("q_deg_{i}", 180 / np.pi, "tau_mNm_{i}", 1e3),
        ("q_deg[{i}]", 180 / np.pi, "tau_J[{i}]", 1),
        ("q{i}deg", 180 / np.pi, "tau_N_cm_{i}", 100),
        ("qDeg{i}", 180 / np.pi, "torque{i}Ncm", 100),
        ("DEG_Q{k}", 180 / np.pi, "TAU{k}_NMM", 1e3),
        ("J{k}°", 180 / np.pi, "J{k} torque in N m", 1),
        ("q{k} (º)", 180 / np.pi, "u{k} [kgf cm]", 1 / 0.0980665),
        ("q{k} (in degrees)", 180 / np.pi, "u{k} (in-lb)", 1 / 0.1129848290276167),
        ("q [deg][{i}]", 180 / np.pi, "u{k} (newton metres)", 1),
        ("q{k}_mdeg (measured)", 180e3 / np.pi, "u{k}/kNm", 1e-3),
        ("pos_rev_{name}", 0.5 / np.pi, "tau_Ncm_{name}", 100),
    ],
)
def test_units_in_the_header_are_converted(position, per_radian, torque, per_newton_metre):
    assert_holds(read_joints(table(columns(position, Q * per_radian), columns(torque, U * per_newton_metre)), chain()))


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(("unit", "scale"), [("Ncm", 100), ("N cm", 100), ("[N cm]", 100), ("N⋅cm", 100), ("Nmm", 1e3)])
def test_a_row_of_units_converts_the_torques(unit, scale, separator):
    path = Path(table(columns("q{k}", Q), columns("u{k}", scale * U)))
    header, rows = path.read_text().split("\n", 1)
    text = "\n".join([header, "s" + ",rad" * 6 + f",{unit}" * 6, rows])
    path.write_text(text.replace(",", separator), encoding="utf-8")
    assert_holds(read_joints(path, chain()))


def test_a_row_of_units_adds_to_those_in_the_names():
    path = Path(table(columns("q{k} (deg)", np.degrees(Q)), columns("u{k}", 1000 * U)))
    header, rows = path.read_text().split("\n", 1)
    path.write_text("\n".join([header, "s" + ",-" * 6 + ",mNm" * 6, rows]))
    assert_holds(read_joints(path, chain()))


@pytest.mark.parametrize("joints", [[f"Rev{k}" for k in range(1, 7)], [f"joint_{c}" for c in "slmnva"]], ids=str)
@pytest.mark.parametrize("position", ["q_{name}_deg", "q_deg_{name}", "{name}_deg"])
def test_a_joint_that_is_named_like_a_unit_keeps_its_true_unit(joints, position):
    path = table(columns(position, np.degrees(Q), joints), columns("tau_{name}", U, joints))
    assert_holds(read_joints(path, chain(joints)))


def test_columns_that_differ_only_in_their_units_are_told_apart_by_those():
    groups = columns("J{k} (deg/s)", Q + U), columns("J{k} (Nm)", U), columns("J{k} (deg)", np.degrees(Q))
    assert_holds(read_joints(table(*groups), chain()))


def test_positions_that_are_logged_in_two_units_are_read_once():
    groups = columns("q_ticks_{i}", 4096 * Q), columns("q_deg_{i}", np.degrees(Q)), columns("q_rad_{i}", Q)
    assert_holds(read_joints(table(*groups, columns("u{i}", U)), chain()))


@pytest.mark.parametrize(
    ("torque", "unit"), [("u{k} (%)", "%"), ("u_pct_{k}", "pct"), ("u{k}_mA", "mA"), ("u{k} [0.1 Nm]", "0.1 Nm")]
)
def test_a_unit_that_cannot_be_converted_is_warned_of(torque, unit):
    assert told(read_joints(table(columns("q{k}", Q), columns(torque, U)), chain()), f"'{unit}' is no unit of torque")


def test_a_urs_terminals_registers_and_points_in_space_are_not_its_joints():
    others = "standard_analog_input{i}", "input_double_register_{i}", "actual_current_{i}", "target_q_{i}"
    groups = [columns(other, Q + U) for other in others]
    groups += [columns("elbow_position_{i}", U, UR[:3]), {"actual_execution_time": U[:, 0], "timestamp": 5321 + T}]
    groups += [columns("actual_q_{i}", Q), columns("target_moment_{i}", U)]
    path = write_table("ur.csv", {name: values for group in groups for name, values in group.items()})
    assert_holds(read_joints(path, chain()))


@pytest.mark.parametrize(
    ("time", "rate", "group"), [("time", "success_rate", "state."), ("duration", "success rate", "")]
)
def test_libfrankas_time_is_in_milliseconds(time, rate, group):
    logged = {time: 81234 + np.arange(60), rate: np.ones(60)} | columns(group + "q[{i}]", POSITIONS, PANDA)
    path = write_table("franka.csv", logged | columns(group + "tau_J[{i}]", TORQUES, PANDA))
    log = read_joints(path, chain(PANDA))
    assert_holds(log, POSITIONS, TORQUES, T / 10)
    assert not log.findings
    np.testing.assert_allclose(read_log(path, position=3).t, log.t)


@pytest.mark.parametrize("per_second", [1e3, 1e6])
def test_an_arms_time_with_no_unit_is_not_read_as_seconds_between_rows(per_second):
    path = table(columns("q{k}", Q), columns("u{k}", U), time=per_second * T)
    log = read_joints(path, chain())
    assert_holds(log)
    assert [finding.kind for finding in log.findings] == ["time unit"] and told(log, "Time has no unit")
    assert_holds(read_joints(path, chain(), time_unit="s"), t=per_second * T)


@pytest.mark.parametrize("form", ["table", "bag"])
def test_unmarked_degrees_are_refused_until_they_are_declared_and_a_slide_keeps_its_metres(form):
    structure, logged = chain(sliding=UR[:1]), np.column_stack([Q[:, 0], np.degrees(Q[:, 1:])])
    if form == "table":
        path = table(columns("q{k}", logged), columns("u{k}", U))
    else:
        path = write_bag(Path("log.bag"), "ros1", messages(UR, T, logged, U))
    with pytest.raises(ValueError, match=r"shoulder_lift_joint reaches .*--degrees"):
        read_joints(path, structure)
    assert_holds(read_joints(path, structure, degrees=True))


def test_columns_that_the_user_names_are_taken_in_that_order():
    path = table(columns("a{k}", Q, order=SHUFFLED), columns("b{k}", U))
    assert_holds(read_joints(path, chain(), position="a3,a2,a1,a5,a6,a4", input=range(8, 14)))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([columns("q{k}", Q), columns("current{k}", U)], "is evidently a joint's torque.*currents.*--input"),
        ([columns("q{k}", POSITIONS, PANDA), columns("u{k}", U)], "7 positions, but the arm has 6 joints"),
        ([columns("left_q{k}", Q), columns("right_q{k}", Q)], "'left_q1', 'right_q1'.*--position"),
        ([columns("left_{name}_q", Q), columns("right_{name}_q", Q)], "may be the position of shoulder_pan_joint"),
        ([columns("q_{name}", Q, UR[:5]), columns("u{k}", U)], "no position of wrist_3_joint.*--joints"),
        ([columns("q{k}", Q), columns("u{k}", 0 * U)], "every torque is 0"),
    ],
)
def test_a_table_that_does_not_fit_the_arm_is_refused_with_the_cause(groups, message):
    with pytest.raises(ValueError, match=rf"log\.csv: .*{message}"):
        read_joints(table(*groups), chain())


# Bags


STORAGES = "ros1", "sqlite3", "mcap"


def bag(recorded, storage="ros1", **options):
    return write_bag(Path("run.bag" if storage == "ros1" else "run"), storage, recorded, **options)


@pytest.mark.parametrize(
    ("storage", "inside"),
    [
        ("ros1", ""),
        ("sqlite3", ""),
        ("sqlite3", "run.db3"),
        ("mcap", ""),
        ("mcap", "run.mcap"),
        ("mcap", "metadata.yaml"),
    ],
)
def test_a_bag_is_matched_by_name_among_a_grippers_joints_and_messages(storage, inside):
    order = [6, *SHUFFLED]
    names = [[*UR, "finger"][j] for j in order]
    recorded = messages(names, T, POSITIONS[:, order], TORQUES[:, order])
    recorded += messages(["thumb"], T + 0.005, Q[:, :1], U[:, :0])
    log = read_joints(bag(recorded, storage) / inside, chain())
    assert_holds(log)
    assert not told(log, "left out")


@pytest.mark.parametrize(("storage", "name"), [("ros1", "run.bag.active"), ("sqlite3", "folder.bag")])
def test_a_bag_is_known_by_its_content(storage, name):
    assert_holds(read_joints(bag(messages(UR, T, Q, U), storage).rename(name), chain()))


def test_a_bag_without_message_definitions_is_read():
    path = bag(messages(UR, T, Q, U), "sqlite3") / "run.db3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")
    assert_holds(read_joints(path, chain()))


def test_of_several_topics_the_one_with_efforts_is_read_or_else_the_user_chooses():
    recorded = messages(UR, T, Q, 0 * U) + messages(UR, T, Q, U, "/left")
    assert_holds(read_joints(bag(recorded, "mcap"), chain()))
    path = bag(recorded + messages(UR, T, U, Q, "/right"))
    with pytest.raises(ValueError, match=r"'/left', '/right'.*--topic"):
        read_joints(path, chain())
    with pytest.raises(ValueError, match=r"no JointState on /middle.*'/right'"):
        read_joints(path, chain(), topic="/middle")
    assert_holds(read_joints(path, chain(), topic="right"), U, Q)


def test_the_fastest_topic_of_measurements_is_read_and_the_others_are_named():
    recorded = messages(UR, T[::10], Q[::10], U[::10]) + messages(UR, T[1:], Q[1:], U[1:], "/arm/joint_states")
    recorded += messages(UR, T, U, Q, "/arm/joint_states_desired") + messages(UR, T, U, Q, "/external_joint_torques")
    log = read_joints(bag(recorded), chain())
    assert_holds(log, Q[1:], U[1:], T[1:])
    assert told(log, "/joint_states (6)")


@pytest.mark.parametrize("topic", [None, "/joint_states"])
def test_damage_on_another_devices_topic_does_no_harm(topic):
    path = bag(messages(UR, T, Q, U) + messages(["finger"], T, Q[:, :1], U[:, :1], "/gripper"), "sqlite3")
    with closing(sqlite3.connect(path / "run.db3")) as database, database:
        database.execute("UPDATE messages SET data = substr(data, 1, 30) WHERE topic_id = 2")
        database.execute("UPDATE message_definitions SET encoded_message_definition = '?'")
    log = read_joints(path, chain(), topic=topic)
    assert_holds(log)
    assert not log.findings


@pytest.mark.parametrize(
    ("storage", "file", "given"),
    [("ros1", "", ""), ("mcap", "run.mcap", ""), ("mcap", "run.mcap", "run.mcap"), ("sqlite3", "run.db3", "")],
)
def test_a_damaged_bag_gives_its_intact_messages_and_counts_the_lost(storage, file, given):
    t, (q, u) = 0.004 * np.arange(400), np.random.default_rng(0).uniform(-2, 2, (2, 400, 6))
    path = bag(messages(UR, t, q, u), storage)
    whole = (path / file).read_bytes()
    for row in 100, 200, 300:
        start = whole.index(u[row].tobytes()) + 8
        start -= start % 4096 if storage == "sqlite3" else 0  # A page. In the others, it begins among the efforts.
        (path / file).write_bytes(whole[:start] + bytes(4096) + whole[start + 4096 :])
        log = read_joints(path / given, chain())
        rows = np.rint(log.t / 0.004).astype(int)
        assert_holds(log, q[rows], u[rows], t[rows])
        assert 380 < len(log) < 400 and told(log, f"The bag is damaged: {400 - len(log)} of the 400 messages")


def test_messages_that_a_repair_lost_are_counted_against_the_metadata():
    path = bag(messages(UR, T, Q, U), "sqlite3")
    with closing(sqlite3.connect(path / "run.db3")) as database, database:
        database.execute("DELETE FROM messages WHERE id > 50")
    assert told(read_joints(path, chain()), "10 of the 60 messages")


def test_messages_in_the_write_ahead_log_of_a_killed_recorder_are_read():
    path = bag(messages(UR, T, Q, U), "sqlite3") / "run.db3"
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        last = database.execute("DELETE FROM messages WHERE id > 50 RETURNING *").fetchall()
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", last)
        shutil.copytree("run", "killed")
    assert_holds(read_joints("killed/run.db3", chain()))


@pytest.mark.parametrize(("storage", "mode"), [("sqlite3", "FILE"), ("sqlite3", "MESSAGE"), ("mcap", "STORAGE")])
def test_a_compressed_bag_is_read(storage, mode):
    assert_holds(read_joints(bag(messages(UR, T, Q, U), storage, compression=mode), chain()))


@pytest.mark.parametrize("name", ["run #2", "why?", "50%25 speed"])
def test_a_bags_path_may_hold_the_marks_of_a_uri(name):
    folder = bag(messages(UR, T, Q, U), "sqlite3").rename(name)
    assert_holds(read_joints(folder, chain()))
    assert_holds(read_joints((folder / "run.db3").rename(folder / f"{name}.db3"), chain()))


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("clocks", [["stamp"], ["stamp", "received"]], ids=str)
@pytest.mark.parametrize("milliseconds", [25, 100, 203, 900])
def test_a_clock_that_steps_back_never_mixes_two_stretches(storage, clocks, milliseconds):
    recorded = messages(UR, T, Q, U)
    recorded[40:] = [m._replace(**{c: getattr(m, c) - milliseconds * 10**6 for c in clocks}) for m in recorded[40:]]
    first, second = read_joints(bag(recorded, storage, sort=False), chain()).episodes()
    assert_holds(first, Q[:40], U[:40], T[:40])
    assert_holds(second, Q[40:], U[40:], T[40:])


@pytest.mark.parametrize("storage", STORAGES)
def test_a_step_of_the_recorders_clock_alone_changes_nothing(storage):
    recorded = messages(UR, T, Q, U)
    recorded[40:] = [message._replace(received=message.received - 3 * 10**8) for message in recorded[40:]]
    assert_holds(read_joints(bag(recorded, storage, sort=False), chain()))


def test_messages_that_arrive_out_of_turn_make_one_run():
    recorded, turns = messages(UR, T, Q, U), np.argsort(np.arange(60) + np.random.default_rng(0).uniform(0, 3, 60))
    assert_holds(read_joints(bag([recorded[k] for k in turns], sort=False), chain()))


def test_late_messages_are_sorted_and_incomplete_or_repeated_ones_are_counted():
    recorded = messages(UR, T, Q, U)
    recorded[5] = recorded[5]._replace(received=recorded[20].received + 1)
    recorded[10] = recorded[10]._replace(effort=[])
    recorded[11] = recorded[11]._replace(position=np.full(6, np.inf))
    recorded[12] = recorded[12]._replace(stamp=0)
    log = read_joints(bag([*recorded, recorded[30]]), chain())
    assert_holds(log, *(np.delete(values, [10, 11, 12], axis=0) for values in (Q, U, T)))
    assert told(log, "4 message(s)")


def test_messages_without_stamps_are_timed_by_the_recorder():
    recorded = [message._replace(stamp=0, received=message.stamp) for message in messages(UR, T, Q, U)]
    log = read_joints(bag(recorded), chain())
    assert_holds(log)
    assert told(log, "no stamps")


def test_a_clock_that_is_reset_starts_a_new_episode():
    recorded = messages(UR, 10 * T, Q, U)
    recorded[40:] = [message._replace(stamp=message.stamp - 3_950_000_000) for message in recorded[40:]]
    first, second = read_joints(bag(recorded), chain()).episodes()
    assert_holds(first, Q[:40], U[:40], 10 * T[:40])
    assert_holds(second, Q[40:], U[40:], 10 * T[40:])


@pytest.mark.parametrize(
    ("recorded", "message"),
    [
        ([], "no sensor_msgs/JointState"),
        (messages(UR, T, Q, U[:, :0]), "efforts on '/joint_states' are missing or 0"),
        (messages(UR, T, Q, U * [1, 1, np.nan, 1, 1, 1]), "lack the effort of 'elbow_joint'"),
        (messages(PANDA, T, POSITIONS, TORQUES), "names 'panda_joint1'.*URDF 'shoulder_pan_joint'"),
        (messages(UR[:2], T, Q[:, :2], U[:, :2]), "give --joints shoulder_pan_joint,shoulder_lift_joint"),
        (messages(UR[:3], T, Q[:, :3], U[:, :3]) + messages(UR[3:], T, Q[:, 3:], U[:, 3:]), "no message .* has all"),
    ],
)
def test_a_bag_that_does_not_fit_the_arm_is_refused_with_the_cause(recorded, message):
    with pytest.raises(ValueError, match=rf"run\.bag: .*{message}"):
        read_joints(bag(recorded), chain())


@pytest.mark.parametrize(
    ("storage", "inside", "repair"),
    [("ros1", "", "rosbag reindex"), ("sqlite3", "run.db3", "recover"), ("mcap", "run.mcap", "mcap recover")],
)
def test_a_bag_that_was_cut_off_is_refused_with_its_repair(storage, inside, repair):
    path = bag(messages(UR, T, Q, U), storage) / inside
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=f"cut off.*{repair}"):
        read_joints(path, chain())


# The command


@pytest.fixture(scope="module")
def arm():
    return six_joint_arm()


def motion(t, seed):
    """Positions, velocities and accelerations: three sines for each joint."""
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.6, 3.0, (3, 1, 6)), rng.uniform(0, 2 * np.pi, (3, 1, 6))
    angles = rates * t[:, None] + phases
    return [(0.45 * rates**k * np.sin(angles + k * np.pi / 2)).sum(axis=0) for k in range(3)]


def record(arm, seed, seconds=12.0):
    t = np.arange(0, seconds, 0.01)
    q, v, a = motion(t, seed)
    rng = np.random.default_rng(seed)
    return t, q + rng.normal(0, 1e-5, q.shape), arm.torque(q, v, a).mean + rng.normal(0, 0.05, q.shape)


def logged(name, t, q, u):
    return table(columns("q{k}", q), columns("u{k}", u), time=t, name=name)


@pytest.fixture
def replay(capsys):
    def run(*arguments):
        status = main(["replay", *map(str, arguments), "--json", "--no-figure"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out)

    return run


def test_the_model_from_a_bag_gives_the_true_torques_of_another_motion(arm, replay):
    t, q, u = record(arm, 0)
    path = bag(messages(arm.structure.joints[::-1], t, q[:, ::-1], u[:, ::-1]), "mcap")
    test = logged("test.csv", *record(arm, 1))
    report = replay(path, "--urdf", arm.urdf, "--topic", "joint_states", "--test", test, "--save", "arm.npz")
    unseen = motion(t[20:-20], 1)
    true = arm.torque(*unseen).mean
    error = np.linalg.norm(rt.load("arm.npz").torque(*unseen).mean - true) / np.linalg.norm(true)
    assert error < 0.03
    assert report["test"]["relative_error"] == pytest.approx(error, abs=0.015)
    np.testing.assert_allclose(report["test"]["torque"], np.sqrt(np.mean(true**2, axis=0)), rtol=0.03)
    assert report["joints"] == list(arm.structure.joints) and report["samples"] == len(t)


def test_the_last_quarter_is_tested_before_it_is_learned(arm, replay):
    t, q, u = record(arm, 0)
    u[900:, 1] += 5.0
    report = replay(logged("log.csv", t, q, u), "--urdf", arm.urdf, "--save", "arm.npz")
    assert report["test"]["error"][1] == pytest.approx(5.0, abs=0.5)
    assert rt.load("arm.npz").samples == len(t)


def test_resuming_gives_the_model_of_both_logs_at_once(arm, replay):
    first, second = (logged(f"{seed}.csv", *record(arm, seed, 5.0)) for seed in (0, 1))
    both = replay(first, second, "--urdf", arm.urdf)
    replay(first, "--urdf", arm.urdf, "--save", "arm.npz")
    resumed = replay(second, "--resume", "arm.npz")
    for name, value in both["params"].items():
        assert resumed["params"][name] == pytest.approx(value, rel=1e-6, abs=1e-9)


def test_resuming_keeps_the_torques_timing_and_still_reads_a_bag(arm, replay):
    t, q, u = record(arm, 0, 2.0)
    path = logged("log.csv", t, q, u)
    replay(path, "--urdf", arm.urdf, "--input-after", "--save", "arm.npz")
    kept = replay(path, "--resume", "arm.npz", "--urdf", arm.urdf)
    assert kept["params"] == replay(path, "--resume", "arm.npz", "--input-after")["params"]
    assert replay(bag(messages(arm.structure.joints, t, q, u), "mcap"), "--resume", "arm.npz")["samples"] == len(t)


def test_positions_and_torques_in_two_files_are_learned_as_in_one(arm, replay):
    t, q, u = record(arm, 0, 4.0)
    positions, torques = (
        columns(f"{{name}}/{what}", values, arm.structure.joints) for what, values in (("position", q), ("effort", u))
    )
    one = replay(table(positions, torques, time=t), "--urdf", arm.urdf)
    two = replay(table(positions, time=t, name="q.csv"), table(torques, time=t, name="u.csv"), "--urdf", arm.urdf)
    assert two["episodes"] == 1 and two["test"]["error"] == pytest.approx(one["test"]["error"])
    assert_holds(read_joints(["u.csv", "q.csv"], arm.structure), q, u, t)


def test_a_table_is_learned_before_it_has_all_been_read(arm, replay):
    t = 0.001 * np.arange(20_000)
    path = Path(logged("log.csv", t, motion(t, 0)[0], motion(t, 1)[0]))
    file, unread, observe = io.BytesIO(path.read_bytes()), [], rt.Estimator.observe_many

    def watched(estimator, *samples):
        unread.append(1 - file.tell() / path.stat().st_size)
        return observe(estimator, *samples)

    with patch("sys.stdin", SimpleNamespace(buffer=file)), patch.object(rt.Estimator, "observe_many", watched):
        assert replay("-", "--urdf", arm.urdf)["samples"] == len(t)
    assert unread[0] > 0.5


def test_an_arms_commands_are_learned_and_tested_through_its_actuator(arm, replay):
    t, q, _ = record(arm, 0, 8.0)

    def acting(later):
        return arm.torque(*motion(t + later, 0)).mean

    # A command is the torque that acts 50 ms later, plus the lag times its rate.
    commands = acting(0.05) + 0.03 * (acting(0.055) - acting(0.045)) / 0.01
    prompt = replay(logged("log.csv", t, q, acting(0.0)), "--urdf", arm.urdf)
    late = replay(logged("log.csv", t, q, commands), "--urdf", arm.urdf, "--input-delay=0.05", "--input-lag=0.03")
    assert late["test"]["relative_error"] < prompt["test"]["relative_error"] + 0.01


def test_the_readers_warnings_are_findings_of_the_health(arm, replay):
    t, q, u = record(arm, 0, 2.0)
    path, test = (logged(name, t, q, u * (np.arange(6) != j)) for j, name in enumerate(("log.csv", "test.csv")))
    health = replay(path, "--urdf", arm.urdf, "--test", test)["health"]
    own, tested, *_ = health["findings"]
    assert (own["kind"], *own["subject"]) == ("no torque", arm.structure.joints[0])
    assert tested["kind"] == "test log" and arm.structure.joints[1] in health["warnings"][1]


def test_the_figure_shows_each_joints_measured_and_predicted_torque(arm, capsys, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: figures.append(self) or save(self, *a, **k))
    assert main(["replay", logged("log.csv", *record(arm, 0)), "--urdf", str(arm.urdf)]) == 0
    assert Path("log-replay.png").read_bytes().startswith(b"\x89PNG")
    assert "Saved the figure to log-replay.png" in capsys.readouterr().out
    assert [ax.get_title() for ax in figures[0].axes] == list(arm.structure.joints)
    for j, ax in enumerate(figures[0].axes):
        assert [line.get_label().split(",")[0] for line in ax.lines] == ["measured", "predicted"]
        for t, drawn in (line.get_data() for line in ax.lines):
            true = arm.torque(*motion(t, 0)).mean[:, j]
            assert np.linalg.norm(drawn - true) < 0.15 * np.linalg.norm(true)


def test_a_log_too_short_for_a_test_says_so_and_draws_nothing(arm, capsys):
    assert main(["replay", logged("log.csv", *record(arm, 0, 0.5)), "--urdf", str(arm.urdf)]) == 0
    assert "long enough for a test" in capsys.readouterr().out and not list(Path().glob("*.png"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run", "--urdf"),
        ("run/run.mcap", "--urdf"),
        ("log.csv --degrees", "--degrees is for a robot arm"),
        (". --urdf chain.urdf", "no metadata.yaml"),
        ("absent.bag --urdf chain.urdf --topic arm", "No such file"),
        ("log.csv --urdf chain.urdf --topic arm", "Leave --topic out"),
        ("run --urdf chain.urdf --time t", "Leave out the options for columns"),
        ("log.csv --urdf chain.urdf --angle q1", "--angle does not apply"),
        ("log.csv --urdf chain.urdf --position q1,q2", "the arm has 6 joints"),
        ("log.csv --urdf chain.urdf --cutoff 500", "up to 40 Hz"),
        ("log.csv --urdf chain.urdf --save chain.urdf", "would be overwritten"),
        ("log.csv --urdf chain.urdf --gravity 0,0,9.81 --resume saved.npz", "Leave out --urdf"),
    ],
)
def test_a_wrong_command_is_told_the_fix(arguments, message, capsys):
    structure = chain()
    logged("log.csv", T, Q, U)
    bag(messages(UR, T, Q, U), "mcap")
    if "--resume" in arguments:
        rt.Estimator(structure).save("saved.npz")
    assert main(["replay", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
