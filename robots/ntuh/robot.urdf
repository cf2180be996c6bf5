<?xml version="1.0"?>
<!--
  NTUH-II, drawn for a right arm: x forward, y left, z up, with the origin on the floor under the
  seat. At zero the arm hangs and all frames are parallel. The chain, ranges and torques are those
  of tables 2.1 and 2.2 of Ren (2018); a positive angle is the anatomical one.
  ASSUMED: the thesis gives no lengths, masses or speeds. It rates the slides in N m, which a
  pinion of 0.05 m radius turns into the forces here. The moments of inertia from the ring onwards
  include the geared rotors: under stiff position loops, flywheels of their own would show in
  nothing but the time that a step takes.
-->
<robot name="ntuh-ii">
  <material name="shell"><color rgba="0.82 0.84 0.87 1"/></material>
  <material name="trim"><color rgba="0.25 0.27 0.3 1"/></material>
  <material name="strap"><color rgba="0.1 0.45 0.75 1"/></material>

  <link name="base">
    <inertial>
      <origin xyz="-0.5 0 0.6"/>
      <mass value="80"/>
      <inertia ixx="30" iyy="30" izz="8" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="-0.62 0 0.03"/>
      <geometry><box size="0.5 0.8 0.06"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="-0.62 0 1.0"/>
      <geometry><box size="0.12 0.2 1.9"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="-0.37 0 1.97"/>
      <geometry><box size="0.62 0.2 0.08"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.1 1.97"/>
      <geometry><box size="0.14 0.9 0.08"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="j1" type="prismatic">
    <parent link="base"/>
    <child link="carriage"/>
    <origin xyz="0 0.11 1.9"/>
    <axis xyz="0 -1 0"/>
    <limit lower="0" upper="0.66" effort="2556" velocity="0.1"/>
  </joint>
  <link name="carriage">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="8"/>
      <inertia ixx="0.04" iyy="0.04" izz="0.04" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.02"/>
      <geometry><cylinder radius="0.07" length="0.1"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="j2" type="revolute">
    <parent link="carriage"/>
    <child link="boom"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 -1"/>
    <limit lower="-0.349066" upper="2.443461" effort="57.92" velocity="2"/>
  </joint>
  <link name="boom">
    <inertial>
      <origin xyz="0 -0.14 -0.2"/>
      <mass value="5"/>
      <inertia ixx="0.15" iyy="0.13" izz="0.03" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.08 -0.09"/>
      <geometry><box size="0.09 0.26 0.05"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.17 -0.34"/>
      <geometry><box size="0.08 0.07 0.5"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="j3" type="prismatic">
    <parent link="boom"/>
    <child link="column"/>
    <origin xyz="0 -0.17 -1.11"/>
    <axis xyz="0 0 1"/>
    <limit lower="0" upper="0.52" effort="818" velocity="0.1"/>
  </joint>
  <link name="column">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="4"/>
      <inertia ixx="0.12" iyy="0.12" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.36"/>
      <geometry><box size="0.05 0.045 0.6"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.08"/>
      <geometry><box size="0.28 0.05 0.04"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="j4" type="prismatic">
    <parent link="column"/>
    <child link="shoulder"/>
    <origin xyz="0 0.17 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.1" upper="0.1" effort="368" velocity="0.1"/>
  </joint>
  <link name="shoulder">
    <inertial>
      <origin xyz="0 -0.16 0"/>
      <mass value="3"/>
      <inertia ixx="0.008" iyy="0.006" izz="0.008" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.165 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.06" length="0.11"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="j5" type="revolute">
    <parent link="shoulder"/>
    <child link="ring"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="0" upper="3.141593" effort="108.64" velocity="2"/>
  </joint>
  <link name="ring">
    <inertial>
      <origin xyz="0 -0.09 -0.05"/>
      <mass value="1.5"/>
      <inertia ixx="0.5" iyy="0.5" izz="0.5" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.097 -0.04"/>
      <geometry><box size="0.06 0.025 0.14"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="j6" type="revolute">
    <parent link="ring"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.570796" upper="1.22173" effort="57.92" velocity="2.5"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 -0.08 -0.22"/>
      <mass value="2.2"/>
      <inertia ixx="0.15" iyy="0.15" izz="0.15" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.11"/>
      <geometry><cylinder radius="0.085" length="0.02"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 -0.08 -0.19"/>
      <geometry><box size="0.045 0.02 0.18"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.11 -0.28" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.04" length="0.07"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="upper_cuff_mount" type="fixed">
    <parent link="upper_arm"/>
    <child link="upper_cuff"/>
    <origin xyz="0 0 -0.154"/>
  </joint>
  <link name="upper_cuff">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.3"/>
      <inertia ixx="0.0006" iyy="0.0006" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><cylinder radius="0.06" length="0.05"/></geometry>
      <material name="strap"/>
    </visual>
  </link>

  <joint name="j7" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 -0.28"/>
    <axis xyz="0 -1 0"/>
    <limit lower="0" upper="2.094395" effort="103.04" velocity="3"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 -0.05 -0.15"/>
      <mass value="1.1"/>
      <inertia ixx="0.4" iyy="0.4" izz="0.4" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.065 -0.11"/>
      <geometry><box size="0.035 0.015 0.24"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 -0.23"/>
      <geometry><cylinder radius="0.068" length="0.02"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="j8" type="revolute">
    <parent link="forearm"/>
    <child link="grip"/>
    <origin xyz="0 0 -0.335"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.570796" upper="1.570796" effort="15.36" velocity="3"/>
  </joint>
  <link name="grip">
    <inertial>
      <origin xyz="0 0 0.02"/>
      <mass value="0.5"/>
      <inertia ixx="0.05" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.02" length="0.14"/></geometry>
      <material name="strap"/>
    </visual>
    <visual>
      <origin xyz="-0.062 0 0.045"/>
      <geometry><box size="0.012 0.03 0.12"/></geometry>
      <material name="shell"/>
    </visual>
  </link>
</robot>
