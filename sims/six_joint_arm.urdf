<?xml version="1.0"?>
<!-- A six-joint arm with a spherical wrist. It has kinematics and limits alone: no inertials and no meshes. -->
<robot name="six_joint_arm">
  <link name="base"/>
  <link name="turret"/>
  <link name="upper_arm"/>
  <link name="forearm"/>
  <link name="wrist"/>
  <link name="hand"/>
  <link name="flange"/>
  <link name="tool"/>
  <joint name="waist" type="revolute">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.2"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="2.5" effort="100"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0.08 0.12"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.9" upper="1.9" velocity="2.5" effort="150"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 -0.06 0.4"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.5" upper="2.5" velocity="3" effort="80"/>
  </joint>
  <joint name="roll" type="revolute">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0.03 0 0.15"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="3.5" effort="25"/>
  </joint>
  <joint name="pitch" type="revolute">
    <parent link="wrist"/>
    <child link="hand"/>
    <origin xyz="0 0 0.22"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" velocity="3.5" effort="25"/>
  </joint>
  <joint name="yaw" type="revolute">
    <parent link="hand"/>
    <child link="flange"/>
    <origin xyz="0 0 0.08"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="4" effort="12"/>
  </joint>
  <joint name="mount" type="fixed">
    <parent link="flange"/>
    <child link="tool"/>
    <origin xyz="0 0 0.05"/>
  </joint>
</robot>
