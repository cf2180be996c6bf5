<?xml version="1.0"?>
<!--
  ROKAE xMate ER3 Pro, drawn from cylinders. At zero it points straight up.
  Lengths follow the published DH table; ranges, speeds and torques are the lower of the vendor's
  two sets of limits.
  ASSUMED: masses and inertias are the vendor's, which it marks as unreliable. The centres of mass
  of links 3 and 5 are moved from the elbow and wrist into their own frames. The tool is ours: a
  force sensor, a bracket, and a pad for the hand that faces along the tool's z axis.
-->
<robot name="xmate-er3-pro">
  <material name="shell"><color rgba="0.93 0.94 0.95 1"/></material>
  <material name="trim"><color rgba="0.25 0.27 0.3 1"/></material>
  <material name="ring"><color rgba="0.8 0.12 0.15 1"/></material>
  <material name="strap"><color rgba="0.1 0.45 0.75 1"/></material>

  <link name="base">
    <inertial>
      <origin xyz="-0.0183 0 0.067"/>
      <mass value="5.48267"/>
      <inertia ixx="0.0256" iyy="0.0266" izz="0.0235" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.0125"/>
      <geometry><cylinder radius="0.095" length="0.025"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.1075"/>
      <geometry><cylinder radius="0.075" length="0.165"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.195"/>
      <geometry><cylinder radius="0.077" length="0.01"/></geometry>
      <material name="ring"/>
    </visual>
  </link>

  <joint name="j1" type="revolute">
    <parent link="base"/>
    <child link="link1"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.96706" upper="2.96706" effort="85" velocity="2.175"/>
  </joint>
  <link name="link1">
    <inertial>
      <origin xyz="0 -0.012 0.303"/>
      <mass value="3.12198"/>
      <inertia ixx="0.017" iyy="0.017" izz="0.0212" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.265"/>
      <geometry><cylinder radius="0.07" length="0.13"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.0425 0.3415" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.072" length="0.085"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.09 0.3415" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.06" length="0.01"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="j2" type="revolute">
    <parent link="link1"/>
    <child link="link2"/>
    <origin xyz="0 0 0.3415"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.0944" upper="2.0944" effort="85" velocity="2.175"/>
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="0 0.019 0.127"/>
      <mass value="3.66021"/>
      <inertia ixx="0.0239" iyy="0.021643" izz="0.0207" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0.0425 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.072" length="0.085"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0.09 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.06" length="0.01"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.12"/>
      <geometry><cylinder radius="0.063" length="0.22"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.2343"/>
      <geometry><cylinder radius="0.065" length="0.0085"/></geometry>
      <material name="ring"/>
    </visual>
  </link>

  <joint name="j3" type="revolute">
    <parent link="link2"/>
    <child link="link3"/>
    <origin xyz="0 0 0.2385"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.96706" upper="2.96706" effort="85" velocity="2.175"/>
  </joint>
  <link name="link3">
    <inertial>
      <origin xyz="0 -0.011 0.1095"/>
      <mass value="3.38219"/>
      <inertia ixx="0.018" iyy="0.017" izz="0.02112" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.0725"/>
      <geometry><cylinder radius="0.06" length="0.145"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.0375 0.1555" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.063" length="0.075"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.0795 0.1555" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.052" length="0.009"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="j4" type="revolute">
    <parent link="link3"/>
    <child link="link4"/>
    <origin xyz="0 0 0.1555"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.0944" upper="2.0944" effort="85" velocity="2.175"/>
  </joint>
  <link name="link4">
    <inertial>
      <origin xyz="0 0.025 0.095"/>
      <mass value="2.73151"/>
      <inertia ixx="0.026" iyy="0.02114" izz="0.0205" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0.0375 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.063" length="0.075"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0.0795 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.052" length="0.009"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.1115"/>
      <geometry><cylinder radius="0.053" length="0.203"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.217"/>
      <geometry><cylinder radius="0.055" length="0.0079"/></geometry>
      <material name="ring"/>
    </visual>
  </link>

  <joint name="j5" type="revolute">
    <parent link="link4"/>
    <child link="link5"/>
    <origin xyz="0 0 0.2209"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.96706" upper="2.96706" effort="29" velocity="2.61"/>
  </joint>
  <link name="link5">
    <inertial>
      <origin xyz="0 -0.017 0.1001"/>
      <mass value="2.21894"/>
      <inertia ixx="0.011" iyy="0.021" izz="0.0214" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.0675"/>
      <geometry><cylinder radius="0.05" length="0.135"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.0325 0.1451" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.053" length="0.065"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 -0.069 0.1451" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.043" length="0.008"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="j6" type="revolute">
    <parent link="link5"/>
    <child link="link6"/>
    <origin xyz="0 0 0.1451"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.0944" upper="2.0944" effort="29" velocity="2.61"/>
  </joint>
  <link name="link6">
    <inertial>
      <origin xyz="0 0.013 0.099"/>
      <mass value="2.18056"/>
      <inertia ixx="0.015" iyy="0.0225" izz="0.0202" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0.0325 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.053" length="0.065"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0.069 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.043" length="0.008"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.0975"/>
      <geometry><cylinder radius="0.047" length="0.175"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.189"/>
      <geometry><cylinder radius="0.049" length="0.008"/></geometry>
      <material name="ring"/>
    </visual>
  </link>

  <joint name="j7" type="revolute">
    <parent link="link6"/>
    <child link="link7"/>
    <origin xyz="0 0 0.2503"/>
    <axis xyz="0 0 1"/>
    <limit lower="-6.28319" upper="6.28319" effort="29" velocity="2.61"/>
  </joint>
  <link name="link7">
    <inertial>
      <origin xyz="0 0.011 -0.038"/>
      <mass value="0.94078"/>
      <inertia ixx="0.0201" iyy="0.0201" izz="0.0212" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.0345"/>
      <geometry><cylinder radius="0.045" length="0.045"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 -0.006"/>
      <geometry><cylinder radius="0.032" length="0.012"/></geometry>
      <material name="trim"/>
    </visual>
  </link>

  <joint name="flange" type="fixed">
    <parent link="link7"/>
    <child link="tool"/>
    <origin xyz="-0.04 0 0.12" rpy="0 -1.5707963267948966 0"/>
  </joint>
  <link name="tool">
    <inertial>
      <origin xyz="-0.08 0 -0.04"/>
      <mass value="0.4"/>
      <inertia ixx="0.0003" iyy="0.0006" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="-0.105 0 -0.04" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.038" length="0.03"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="-0.04 0 -0.04"/>
      <geometry><box size="0.11 0.03 0.012"/></geometry>
      <material name="trim"/>
    </visual>
    <visual>
      <origin xyz="0 0 -0.027"/>
      <geometry><cylinder radius="0.042" length="0.014"/></geometry>
      <material name="strap"/>
    </visual>
  </link>
</robot>
