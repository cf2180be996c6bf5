<?xml version="1.0"?>
<!--
  A 6-UPS Stewart platform. From Meng et al. 2014: base joints on a radius of 270 mm in pairs 22 degrees
  apart, plate joints on 180 mm in pairs 28 degrees apart. ASSUMED: the height, stroke, speed, force
  and all masses. A rod's mass includes its motor and screw as the leg feels them.

  A joint without effort is passive. A URDF is a tree, so robot.toml closes the loops.
  With all joints at zero the plate is level and every leg is at mid-stroke.
-->
<robot name="stewart">
  <material name="frame"><color rgba="0.35 0.38 0.42 1"/></material>
  <material name="motor"><color rgba="0.2 0.4 0.65 1"/></material>
  <material name="steel"><color rgba="0.82 0.84 0.86 1"/></material>

  <link name="base">
    <inertial>
      <origin xyz="0 0 -0.04"/><mass value="30"/>
      <inertia ixx="0.7" iyy="0.7" izz="1.4" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.04"/><geometry><cylinder radius="0.31" length="0.03"/></geometry><material name="frame"/></visual>
  </link>
  <link name="plate">
    <inertial>
      <origin xyz="0 0 0.02"/><mass value="4.0"/>
      <inertia ixx="0.035" iyy="0.035" izz="0.065" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.012"/><geometry><cylinder radius="0.195" length="0.012"/></geometry><material name="steel"/></visual>
    <visual><origin xyz="0 0 0.03"/><geometry><cylinder radius="0.04" length="0.024"/></geometry><material name="motor"/></visual>
    <visual><origin xyz="0 0 0.046"/><geometry><box size="0.3 0.13 0.008"/></geometry><material name="frame"/></visual>
  </link>
  <joint name="free" type="floating">
    <parent link="base"/><child link="plate"/>
    <origin xyz="0 0 0.6"/>
  </joint>
  <!-- The middle of the footplate's top, over the load cell. -->
  <link name="tool"/>
  <joint name="footplate" type="fixed">
    <parent link="plate"/><child link="tool"/>
    <origin xyz="0 0 0.05"/>
  </joint>

  <link name="cross1">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.028"/></geometry><material name="steel"/></visual>
  </link>
  <link name="tube1">
    <inertial>
      <origin xyz="0 0 0.17"/><mass value="1.8"/>
      <inertia ixx="0.025" iyy="0.025" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.22"/><geometry><cylinder radius="0.022" length="0.39"/></geometry><material name="motor"/></visual>
  </link>
  <link name="rod1">
    <inertial>
      <origin xyz="0 0 -0.2"/><mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.2"/><geometry><cylinder radius="0.011" length="0.4"/></geometry><material name="steel"/></visual>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.017"/></geometry><material name="frame"/></visual>
  </link>
  <link name="socket1"/>
  <joint name="pitch1" type="revolute">
    <parent link="base"/><child link="cross1"/>
    <origin xyz="0.265039339531 0.051518428752 0" rpy="0 0.260983389044 2.63348770498"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="roll1" type="revolute">
    <parent link="cross1"/><child link="tube1"/>
    <axis xyz="1 0 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="leg1" type="prismatic">
    <parent link="tube1"/><child link="rod1"/>
    <origin xyz="0 0 0.621030129136"/>
    <axis xyz="0 0 1"/><limit lower="-0.17" upper="0.17" effort="600" velocity="0.25"/>
  </joint>
  <joint name="seat1" type="fixed">
    <parent link="plate"/><child link="socket1"/>
    <origin xyz="0.125038506683 0.129481164061 0"/>
  </joint>

  <link name="cross2">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.028"/></geometry><material name="steel"/></visual>
  </link>
  <link name="tube2">
    <inertial>
      <origin xyz="0 0 0.17"/><mass value="1.8"/>
      <inertia ixx="0.025" iyy="0.025" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.22"/><geometry><cylinder radius="0.022" length="0.39"/></geometry><material name="motor"/></visual>
  </link>
  <link name="rod2">
    <inertial>
      <origin xyz="0 0 -0.2"/><mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.2"/><geometry><cylinder radius="0.011" length="0.4"/></geometry><material name="steel"/></visual>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.017"/></geometry><material name="frame"/></visual>
  </link>
  <link name="socket2"/>
  <joint name="pitch2" type="revolute">
    <parent link="base"/><child link="cross2"/>
    <origin xyz="-0.087903401703 0.255290015412 0" rpy="0 0.260983389044 -0.539092602585"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="roll2" type="revolute">
    <parent link="cross2"/><child link="tube2"/>
    <axis xyz="1 0 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="leg2" type="prismatic">
    <parent link="tube2"/><child link="rod2"/>
    <origin xyz="0 0 0.621030129136"/>
    <axis xyz="0 0 1"/><limit lower="-0.17" upper="0.17" effort="600" velocity="0.25"/>
  </joint>
  <joint name="seat2" type="fixed">
    <parent link="plate"/><child link="socket2"/>
    <origin xyz="0.049614724047 0.173027105269 0"/>
  </joint>

  <link name="cross3">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.028"/></geometry><material name="steel"/></visual>
  </link>
  <link name="tube3">
    <inertial>
      <origin xyz="0 0 0.17"/><mass value="1.8"/>
      <inertia ixx="0.025" iyy="0.025" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.22"/><geometry><cylinder radius="0.022" length="0.39"/></geometry><material name="motor"/></visual>
  </link>
  <link name="rod3">
    <inertial>
      <origin xyz="0 0 -0.2"/><mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.2"/><geometry><cylinder radius="0.011" length="0.4"/></geometry><material name="steel"/></visual>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.017"/></geometry><material name="frame"/></visual>
  </link>
  <link name="socket3"/>
  <joint name="pitch3" type="revolute">
    <parent link="base"/><child link="cross3"/>
    <origin xyz="-0.177135937827 0.20377158666 0" rpy="0 0.260983389044 -1.55530249981"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="roll3" type="revolute">
    <parent link="cross3"/><child link="tube3"/>
    <axis xyz="1 0 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="leg3" type="prismatic">
    <parent link="tube3"/><child link="rod3"/>
    <origin xyz="0 0 0.621030129136"/>
    <axis xyz="0 0 1"/><limit lower="-0.17" upper="0.17" effort="600" velocity="0.25"/>
  </joint>
  <joint name="seat3" type="fixed">
    <parent link="plate"/><child link="socket3"/>
    <origin xyz="-0.17465323073 0.043545941208 0"/>
  </joint>

  <link name="cross4">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.028"/></geometry><material name="steel"/></visual>
  </link>
  <link name="tube4">
    <inertial>
      <origin xyz="0 0 0.17"/><mass value="1.8"/>
      <inertia ixx="0.025" iyy="0.025" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.22"/><geometry><cylinder radius="0.022" length="0.39"/></geometry><material name="motor"/></visual>
  </link>
  <link name="rod4">
    <inertial>
      <origin xyz="0 0 -0.2"/><mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.2"/><geometry><cylinder radius="0.011" length="0.4"/></geometry><material name="steel"/></visual>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.017"/></geometry><material name="frame"/></visual>
  </link>
  <link name="socket4"/>
  <joint name="pitch4" type="revolute">
    <parent link="base"/><child link="cross4"/>
    <origin xyz="-0.177135937827 -0.20377158666 0" rpy="0 0.260983389044 1.55530249981"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="roll4" type="revolute">
    <parent link="cross4"/><child link="tube4"/>
    <axis xyz="1 0 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="leg4" type="prismatic">
    <parent link="tube4"/><child link="rod4"/>
    <origin xyz="0 0 0.621030129136"/>
    <axis xyz="0 0 1"/><limit lower="-0.17" upper="0.17" effort="600" velocity="0.25"/>
  </joint>
  <joint name="seat4" type="fixed">
    <parent link="plate"/><child link="socket4"/>
    <origin xyz="-0.17465323073 -0.043545941208 0"/>
  </joint>

  <link name="cross5">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.028"/></geometry><material name="steel"/></visual>
  </link>
  <link name="tube5">
    <inertial>
      <origin xyz="0 0 0.17"/><mass value="1.8"/>
      <inertia ixx="0.025" iyy="0.025" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.22"/><geometry><cylinder radius="0.022" length="0.39"/></geometry><material name="motor"/></visual>
  </link>
  <link name="rod5">
    <inertial>
      <origin xyz="0 0 -0.2"/><mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.2"/><geometry><cylinder radius="0.011" length="0.4"/></geometry><material name="steel"/></visual>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.017"/></geometry><material name="frame"/></visual>
  </link>
  <link name="socket5"/>
  <joint name="pitch5" type="revolute">
    <parent link="base"/><child link="cross5"/>
    <origin xyz="-0.087903401703 -0.255290015412 0" rpy="0 0.260983389044 0.539092602585"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="roll5" type="revolute">
    <parent link="cross5"/><child link="tube5"/>
    <axis xyz="1 0 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="leg5" type="prismatic">
    <parent link="tube5"/><child link="rod5"/>
    <origin xyz="0 0 0.621030129136"/>
    <axis xyz="0 0 1"/><limit lower="-0.17" upper="0.17" effort="600" velocity="0.25"/>
  </joint>
  <joint name="seat5" type="fixed">
    <parent link="plate"/><child link="socket5"/>
    <origin xyz="0.049614724047 -0.173027105269 0"/>
  </joint>

  <link name="cross6">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.028"/></geometry><material name="steel"/></visual>
  </link>
  <link name="tube6">
    <inertial>
      <origin xyz="0 0 0.17"/><mass value="1.8"/>
      <inertia ixx="0.025" iyy="0.025" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.22"/><geometry><cylinder radius="0.022" length="0.39"/></geometry><material name="motor"/></visual>
  </link>
  <link name="rod6">
    <inertial>
      <origin xyz="0 0 -0.2"/><mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.2"/><geometry><cylinder radius="0.011" length="0.4"/></geometry><material name="steel"/></visual>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.017"/></geometry><material name="frame"/></visual>
  </link>
  <link name="socket6"/>
  <joint name="pitch6" type="revolute">
    <parent link="base"/><child link="cross6"/>
    <origin xyz="0.265039339531 -0.051518428752 0" rpy="0 0.260983389044 -2.63348770498"/>
    <axis xyz="0 1 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="roll6" type="revolute">
    <parent link="cross6"/><child link="tube6"/>
    <axis xyz="1 0 0"/><limit lower="-1.5" upper="1.5" effort="0" velocity="0"/>
  </joint>
  <joint name="leg6" type="prismatic">
    <parent link="tube6"/><child link="rod6"/>
    <origin xyz="0 0 0.621030129136"/>
    <axis xyz="0 0 1"/><limit lower="-0.17" upper="0.17" effort="600" velocity="0.25"/>
  </joint>
  <joint name="seat6" type="fixed">
    <parent link="plate"/><child link="socket6"/>
    <origin xyz="0.125038506683 -0.129481164061 0"/>
  </joint>
</robot>
