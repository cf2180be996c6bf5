<?xml version="1.0"?>
<!--
  A six-joint exoskeleton after Wang et al. (2022), drawn for a right arm: x forward, y left, z up.
  At zero the arm hangs. The paper gives no dimensions, masses or ranges, so all are ASSUMED.
  The efforts of m1, m2 and m4 are the peak torques of INNFOS QDD actuators.
-->
<robot name="six-dof-exo">
  <material name="frame"><color rgba="0.75 0.77 0.8 1"/></material>
  <material name="motor"><color rgba="0.2 0.2 0.22 1"/></material>
  <material name="strap"><color rgba="0.85 0.45 0.1 1"/></material>

  <link name="stand">
    <inertial>
      <origin xyz="-0.3 -0.2 0.4"/>
      <mass value="30"/>
      <inertia ixx="5" iyy="5" izz="1" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="-0.3 -0.2 0.02"/>
      <geometry><box size="0.4 0.5 0.04"/></geometry>
      <material name="motor"/>
    </visual>
    <visual>
      <origin xyz="-0.3 -0.2 0.56"/>
      <geometry><box size="0.06 0.08 1.08"/></geometry>
      <material name="frame"/>
    </visual>
    <visual>
      <origin xyz="-0.22 -0.2 1.05" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.045" length="0.1"/></geometry>
      <material name="motor"/>
    </visual>
  </link>

  <!-- The three shoulder axes meet in this link's origin. -->
  <joint name="m1" type="revolute">
    <parent link="stand"/>
    <child link="yoke"/>
    <origin xyz="0 -0.2 1.05"/>
    <axis xyz="-1 0 0"/>
    <limit lower="-0.5" upper="1.6" effort="72" velocity="2"/>
  </joint>
  <link name="yoke">
    <inertial>
      <origin xyz="-0.05 -0.11 0"/>
      <mass value="1.4"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="-0.16 -0.06 0"/>
      <geometry><box size="0.02 0.16 0.06"/></geometry>
      <material name="frame"/>
    </visual>
    <visual>
      <origin xyz="-0.08 -0.14 0"/>
      <geometry><box size="0.18 0.02 0.06"/></geometry>
      <material name="frame"/>
    </visual>
    <visual>
      <origin xyz="0 -0.11 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.045" length="0.06"/></geometry>
      <material name="motor"/>
    </visual>
  </link>

  <joint name="m2" type="revolute">
    <parent link="yoke"/>
    <child link="carrier"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-0.7" upper="2.6" effort="72" velocity="2"/>
  </joint>
  <link name="carrier">
    <inertial>
      <origin xyz="0 -0.08 -0.08"/>
      <mass value="1.1"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.08 -0.05"/>
      <geometry><box size="0.05 0.015 0.14"/></geometry>
      <material name="frame"/>
    </visual>
    <visual>
      <origin xyz="0 -0.11 -0.1"/>
      <geometry><box size="0.06 0.06 0.07"/></geometry>
      <material name="motor"/>
    </visual>
  </link>

  <joint name="m3" type="revolute">
    <parent link="carrier"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.2" upper="1.3" effort="20" velocity="2"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 -0.06 -0.22"/>
      <mass value="0.9"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.07 -0.2"/>
      <geometry><box size="0.04 0.015 0.18"/></geometry>
      <material name="frame"/>
    </visual>
    <visual>
      <origin xyz="0 -0.1 -0.28" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.03" length="0.05"/></geometry>
      <material name="motor"/>
    </visual>
  </link>

  <joint name="cuff_mount" type="fixed">
    <parent link="upper_arm"/>
    <child link="cuff"/>
    <origin xyz="0 0 -0.154"/>
  </joint>
  <link name="cuff">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.2"/>
      <inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><cylinder radius="0.058" length="0.06"/></geometry>
      <material name="strap"/>
    </visual>
  </link>

  <joint name="m4" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 -0.28"/>
    <axis xyz="0 -1 0"/>
    <limit lower="0" upper="2.3" effort="20.7" velocity="2.5"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 -0.05 -0.12"/>
      <mass value="0.6"/>
      <inertia ixx="0.006" iyy="0.006" izz="0.003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.06 -0.1"/>
      <geometry><box size="0.035 0.012 0.2"/></geometry>
      <material name="frame"/>
    </visual>
    <visual>
      <origin xyz="0 -0.085 -0.15"/>
      <geometry><box size="0.045 0.045 0.05"/></geometry>
      <material name="motor"/>
    </visual>
  </link>

  <joint name="m5" type="revolute">
    <parent link="forearm"/>
    <child link="wrist_ring"/>
    <origin xyz="0 0 -0.265"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.3" upper="1.3" effort="6" velocity="2.5"/>
  </joint>
  <link name="wrist_ring">
    <inertial>
      <origin xyz="0 -0.02 0.01"/>
      <mass value="0.3"/>
      <inertia ixx="0.002" iyy="0.002" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.04"/>
      <geometry><cylinder radius="0.045" length="0.04"/></geometry>
      <material name="strap"/>
    </visual>
  </link>

  <!-- The synthetic arm has no wrist, so this joint is driven and stays at rest. -->
  <joint name="m6" type="revolute">
    <parent link="wrist_ring"/>
    <child link="hand"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.8" upper="0.8" effort="6" velocity="2.5"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0 0 -0.04"/>
      <mass value="0.15"/>
      <inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.06 0 -0.035"/>
      <geometry><box size="0.01 0.03 0.09"/></geometry>
      <material name="frame"/>
    </visual>
  </link>

  <joint name="grip_mount" type="fixed">
    <parent link="hand"/>
    <child link="grip"/>
    <origin xyz="0 0 -0.07"/>
  </joint>
  <link name="grip">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.1"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.016" length="0.12"/></geometry>
      <material name="motor"/>
    </visual>
  </link>
</robot>
