<?xml version="1.0"?>
<!-- A one-joint elbow exoskeleton for a hanging right arm. All values are assumed. -->
<robot name="elbow">
  <material name="steel"><color rgba="0.55 0.58 0.62 1"/></material>
  <material name="blue"><color rgba="0.1 0.4 0.75 1"/></material>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 -0.06 -0.2"/><mass value="1.5"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.06 -0.17"/><geometry><box size="0.03 0.012 0.22"/></geometry>
      <material name="steel"/>
    </visual>
    <visual>
      <origin xyz="0 -0.08 -0.28" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.04" length="0.05"/></geometry><material name="blue"/>
    </visual>
  </link>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/><child link="forearm"/>
    <origin xyz="0 0 -0.28"/><axis xyz="0 -1 0"/>
    <limit lower="0" upper="2.3" effort="25" velocity="5"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 -0.04 -0.16"/><mass value="0.5"/>
      <inertia ixx="0.005" iyy="0.005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.055 -0.167"/><geometry><box size="0.025 0.01 0.335"/></geometry>
      <material name="steel"/>
    </visual>
  </link>
  <joint name="grip_mount" type="fixed">
    <parent link="forearm"/><child link="grip"/><origin xyz="0 0 -0.335"/>
  </joint>
  <link name="grip">
    <inertial>
      <mass value="0.1"/><inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.03 0"/><geometry><box size="0.1 0.05 0.03"/></geometry>
      <material name="blue"/>
    </visual>
  </link>
</robot>
