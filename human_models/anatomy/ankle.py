"""The ankle: three hinges and ten muscles, with the knee bent as in sitting.

Fibre lengths, and moment arms in dorsiflexion and inversion, follow OpenSim's gait2392 (Delp and
others; CC BY 3.0). That model has no third axis, so the moment arms in adduction are assumed.
Forces are scaled down to the strength measured in people.
"""

from human_models.anatomy.parts import (
    Anatomy,
    Joint,
    Link,
    Muscle,
    Segment,
    Shape,
    gimbal,
    relative_strength,
)
from human_models.patient import Patient

# The foot lies along x, so its long axis comes first.
_FOOT = {
    "male": (0.0137, 0.1482, 0.4415, 0.124, 0.245, 0.257),
    "female": (0.0129, 0.1316, 0.4014, 0.139, 0.279, 0.299),
}

DORSI, INV, ADD = "dorsiflexion", "inversion", "adduction"

# fmt: off
_JOINTS = (
    Joint(DORSI, ("plantarflexion", DORSI), (0, -1, 0), (-45, 25), rest=-15, stiffness=8,
          damping=0.5, stops=(400, 40), taut=(-45, 0), shortening=-20, scar=40),
    Joint(INV, ("eversion", INV), (1, 0, 0), (-20, 30), rest=0, stiffness=6,
          damping=0.25, stops=(150, 150), taut=(-15, 25), shortening=20, scar=30),
    Joint(ADD, ("abduction", ADD), (0, 0, 1), (-25, 25), rest=0, stiffness=6,
          damping=0.3, stops=(150, 150), taut=(-20, 20), shortening=15, scar=30),
)

_LEG = (0.0063, 0.0007)

_MUSCLES = (
    Muscle("tibialis_anterior", 1000, 98, 223, 0.95, {DORSI: (29, 40, 43), INV: (9, 16), ADD: (4,)},
           ("shank", 25, 0.6), _LEG, spastic=0.1, source=0.6, coupled=-0.1, tremor=1),
    Muscle("extensor_digitorum_longus", 700, 102, 345, 0.95,
           {DORSI: (29, 37, 40), INV: (-13, -8), ADD: (-18,)},
           ("shank", 60, 0.55), _LEG, source=0.4, coupled=-0.4, tremor=1),
    Muscle("soleus", 1900, 60, 250, 1.08, {DORSI: (-45, -47, -35), INV: (10, -5), ADD: (2,)},
           ("shank", -140, 0.55), _LEG, spastic=0.6, coupled=0.08, tremor=-0.4),
    Muscle("gastrocnemius_medialis", 750, 70, 390, 0.98,
           {DORSI: (-43, -47, -38), INV: (9, -7), ADD: (7,)},
           ("calf", -140, 0.6), _LEG, spastic=0.6, coupled=0.08, tremor=-0.4),
    Muscle("gastrocnemius_lateralis", 380, 74, 380, 0.98,
           {DORSI: (-44, -48, -38), INV: (12, -5), ADD: (-7,)},
           ("calf", 140, 0.6), _LEG, spastic=0.6, coupled=0.08, tremor=-0.4),
    Muscle("flexor_digitorum_longus", 280, 45, 400, 1.1,
           {DORSI: (-15, -12, -7), INV: (19,), ADD: (20,)},
           ("shank", -85, 0.55), _LEG, spastic=0.6, coupled=0.3, grips=0.5),
    Muscle("flexor_hallucis_longus", 280, 50, 380, 1.1,
           {DORSI: (-20, -17, -12), INV: (16,), ADD: (10,)},
           ("shank", 165, 0.3), _LEG, spastic=0.6, coupled=0.3, grips=0.5),
    Muscle("tibialis_posterior", 750, 42, 310, 1.1,
           {DORSI: (-14, -12, -8), INV: (20, 20, 14), ADD: (16,)},
           ("shank", -120, 0.15), _LEG, spastic=0.8, coupled=0.4),
    Muscle("peroneus_longus", 800, 55, 345, 1.08,
           {DORSI: (-12, -10, -6), INV: (-28, -24), ADD: (-8,)},
           ("shank", 100, 0.6), _LEG, coupled=-0.5),
    Muscle("peroneus_brevis", 420, 55, 161, 1.02,
           {DORSI: (-8, -5, -3), INV: (-30, -25), ADD: (-24,)},
           ("shank", 115, 0.45), _LEG, coupled=-0.5),
)
# fmt: on

_SITES = {
    "soleus": ("shank", -150.0),
    "tibialis_anterior": ("shank", 25.0),
    "flexor_digitorum_longus": ("shank", -80.0),
    "gastrocnemius_medialis": ("calf", -140.0),
    "gastrocnemius_lateralis": ("calf", 140.0),
    "peroneus_longus": ("shank", 100.0),
}

_POSTURES = ((-10, 0, 0), (12, 0, 0), (-32, 3, 0), (-12, 18, 8), (-3, -10, -8), (-8, 5, 15))


def ankle(patient: Patient) -> Anatomy:
    """Build a person's ankle and foot."""
    foot = Segment.of(patient, _FOOT)
    height = 0.039 * patient.height
    heel = -0.22 * foot.length
    origin = (0.0, 0.0, 0.0)
    block = Shape(
        (foot.length, 0.36 * foot.length, 0.6 * height), (heel + foot.length / 2, 0, -0.7 * height)
    )
    centre = (heel + foot.centre, 0.0, -0.55 * height)
    # The muscles' own mass moves with the foot.
    strength = relative_strength(patient, female=0.68)
    bone = 0.1 * foot.inertia[0] + 4e-4 * strength
    girth = 0.055 * (patient.mass / 73 * 1.74 / patient.height) ** 0.5
    return Anatomy(
        name="ankle",
        joints=_JOINTS,
        links=(
            gimbal("talus", origin, bone),
            gimbal("calcaneus", origin, bone),
            Link("foot", origin, foot.mass, centre, foot.inertia, (Shape((0.55 * height,)), block)),
        ),
        muscles=_MUSCLES,
        landmarks={
            "sole": (2, (centre[0], 0.0, -height)),
            "heel": (2, (heel, 0.0, -height)),
            "ball": (2, (heel + 0.73 * foot.length, 0.0, -height)),
        },
        tip="ball",
        sites=_SITES,
        girths={"shank": 0.85 * girth, "calf": girth},
        mounts={"foot": (2, (0.3 * foot.length, 0.0, -0.3 * height), (0.95, 0.95, 0.95))},
        postures=_POSTURES,
        strength=strength,
        habit=0.1,
        variety=1.1,
    )
