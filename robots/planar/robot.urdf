<?xml version="1.0"?>
<!-- A planar two-joint robot. All lengths, masses and limits are ASSUMED.
     The links pass above the hand, and the handle hangs down to 0.1 m above the base. -->
<robot name="planar">
  <material name="shell"><color rgba="0.88 0.89 0.91 1"/></material>
  <material name="trim"><color rgba="0.25 0.27 0.31 1"/></material>
  <material name="grip"><color rgba="0.16 0.45 0.75 1"/></material>

  <link name="base">
    <inertial>
      <origin xyz="0 0 0.1"/>
      <mass value="12"/>
      <inertia ixx="0.06" iyy="0.06" izz="0.04" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.11"/>
      <geometry><cylinder radius="0.075" length="0.22"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="shoulder" type="revolute">
    <parent link="base"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.245"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.4" upper="1.2" effort="60" velocity="5"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0.18 0 0"/>
      <mass value="1.6"/>
      <inertia ixx="0.001" iyy="0.026" izz="0.026" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><cylinder radius="0.055" length="0.05"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0.21 0 0"/>
      <geometry><box size="0.42 0.055 0.035"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <!-- The elbow cannot straighten, so the robot is never singular. -->
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.42 0 -0.04"/>
    <axis xyz="0 0 1"/>
    <limit lower="0.25" upper="2.8" effort="45" velocity="5"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0.18 0 0"/>
      <mass value="0.9"/>
      <inertia ixx="0.0004" iyy="0.015" izz="0.015" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.022"/>
      <geometry><cylinder radius="0.042" length="0.085"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0.215 0 0"/>
      <geometry><box size="0.43 0.04 0.028"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="mount" type="fixed">
    <parent link="forearm"/>
    <child link="handle"/>
    <origin xyz="0.42 0 -0.105"/>
  </joint>
  <link name="handle">
    <inertial>
      <origin xyz="0 0 0.03"/>
      <mass value="0.35"/>
      <inertia ixx="0.0007" iyy="0.0007" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.078"/>
      <geometry><cylinder radius="0.03" length="0.026"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.005"/>
      <geometry><cylinder radius="0.016" length="0.12"/></geometry>
      <material name="grip"/>
    </visual>
  </link>
</robot>
