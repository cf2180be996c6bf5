"""Filling the kernel's record from a limb's anatomy and a patient's settings."""

import zlib

import numpy as np
from numpy.polynomial import polynomial

from human_models.anatomy.parts import REFERENCE_HEIGHT, REFERENCE_MASS, Anatomy, mirrored
from human_models.kernel.state import CYCLE, State
from human_models.patient import Patient
from robots.interface import Array

# No validated table leads from an Ashworth grade to a reflex. These give the onsets and torques
# that the grades describe, in a stretch of the elbow through its range in one second.
_GRADES = (0, 1, 1.5, 2, 3, 4)
_REFLEX_ONSET = (1.0, 0.78, 0.62, 0.4, 0.2, 0.0)
_REFLEX_GAIN = (0.0, 0.14, 0.14, 0.17, 0.24, 0.3)
_REFLEX_TONIC = (0.0, 0.0, 0.05, 0.1, 0.2, 0.4)
_STIFFENED = (0.0, 0.0, 0.0, 0.0, 0.1, 0.35)

_FULL_EMG = 7e-4
"""RMS over a muscle at full drive, V."""
_TENDON_STRAIN = 0.04


def generator(purpose: str, *seeds: int) -> np.random.Generator:
    """Return a generator that depends only on its purpose and seeds."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), *seeds])


def trait(patient: Patient, name: str, spread: float, *shape: int) -> Array:
    """Return lasting log-normal factors of this person; ones for the average person."""
    draws = generator(name, patient.individual).standard_normal(shape).clip(-2, 2)
    return np.exp(spread * draws * (patient.individual != 0))


def contracture(patient: Patient) -> float:
    """Return how far the tissue has shortened, 0 to 1. Severe spasticity always brings some."""
    return max(patient.contracture, float(np.interp(patient.ashworth, _GRADES, _STIFFENED)))


def fill(s: State, anatomy: Anatomy, patient: Patient) -> None:
    """Write every parameter of the body into a zeroed record."""
    s.joints = len(anatomy.joints)
    s.muscles = len(anatomy.muscles)
    _fill_joints(s, anatomy, patient)
    _fill_muscles(s, anatomy, patient)
    _fill_nerves(s, anatomy, patient)


def _fill_joints(s: State, anatomy: Anatomy, patient: Patient) -> None:
    size = patient.mass / REFERENCE_MASS["male"] * (patient.height / REFERENCE_HEIGHT) ** 2
    shortened = contracture(patient)
    s.tip[:] = anatomy.landmarks[anatomy.tip][1]
    for j, (joint, link) in enumerate(zip(anatomy.joints, anatomy.links, strict=True)):
        s.axis[j] = mirrored(joint.axis, patient.side)
        for name in ("offset", "mass", "centre", "inertia"):
            getattr(s, name)[j] = getattr(link, name)
        s.lower[j], s.upper[j] = np.radians(joint.span)
        taut = joint.taut or joint.span
        s.taut[j] = np.radians(taut)
        s.end_stop[j] = size * np.array(joint.stops)
        s.rest[j] = np.radians(joint.rest)
        s.stiffness[j] = joint.stiffness
        s.damping[j] = size * joint.damping * (1 + 0.15 * patient.ashworth)
        edge = taut[0] if joint.shortening > 0 else taut[1]
        s.contracture_edge[j] = np.radians(edge + shortened * joint.shortening)
        s.contracture_side[j] = np.sign(joint.shortening)
        s.contracture[j] = size * joint.scar * min(1.0, 5 * shortened)


def _fill_muscles(s: State, anatomy: Anatomy, patient: Patient) -> None:
    count, stature = len(anatomy.muscles), patient.height / REFERENCE_HEIGHT
    names = [joint.name for joint in anatomy.joints]
    bulk = anatomy.strength / stature * trait(patient, "bulk", 0.1, count)
    path = 0
    for m, muscle in enumerate(anatomy.muscles):
        s.max_force[m] = muscle.force * bulk[m]
        s.optimal_length[m] = 1e-3 * muscle.fibre * stature
        s.zero_length[m] = muscle.length
        s.tendon_stretch[m] = _TENDON_STRAIN * muscle.tendon / muscle.fibre
        s.fatigue_rate[m] = muscle.fatigue[0] * patient.fatigability
        s.recovery_rate[m] = muscle.fatigue[1]
        for joint, arms in muscle.arms.items():
            j = names.index(joint)
            angles = np.linspace(s.lower[j], s.upper[j], len(arms))
            s.path_muscle[path] = m
            s.path_joint[path] = j
            curve = polynomial.polyfit(angles, arms, len(arms) - 1)
            s.path_arm[path, : len(arms)] = 1e-3 * stature * curve
            path += 1
        main, arms = next(iter(muscle.arms.items()))
        s.main_joint[m] = names.index(main)
        s.main_sign[m] = np.sign(np.mean(arms))
        s.spastic[m] = muscle.spastic
        s.tremor_weight[m] = muscle.tremor
        s.synergy_source[m] = muscle.source
        s.synergy_coupling[m] = muscle.coupled
        s.grips[m] = muscle.grips
    s.paths = path

    # Skin, and the distance to the end plates, differ a little each time electrodes are put on.
    day = patient.electrodes.day
    today = generator("skin", patient.individual, day).standard_normal(count) * (day != 0)
    s.emg_rms[:count] = _FULL_EMG * trait(patient, "emg size", 0.35, count)
    s.emg_frequency[:count] = trait(patient, "emg pitch", 0.08, count) * np.exp(0.03 * today)
    s.mains = patient.electrodes.mains * 1.0004  # The grid is never quite on its mark.


def _fill_nerves(s: State, anatomy: Anatomy, patient: Patient) -> None:
    count, joints = len(anatomy.muscles), len(anatomy.joints)
    forces = np.array([muscle.force for muscle in anatomy.muscles])
    s.base_weight[:count] = trait(patient, "sharing", anatomy.variety, count) * np.sqrt(
        1000 / forces
    )
    crosses = np.array([[j.name in m.arms for j in anatomy.joints] for m in anatomy.muscles])
    habit = trait(patient, "habit", anatomy.variety, count, joints, 2)
    habit *= anatomy.habit * patient.cocontraction * np.where(crosses, 1.0, 0.3)[:, :, None]
    # However much the opposing muscles join in, they leave the effort at least half its strength.
    for j in range(joints):
        leverage = forces * [
            np.mean(m.arms.get(anatomy.joints[j].name, 0)) for m in anatomy.muscles
        ]
        for side, along in enumerate((-leverage, leverage)):
            opposed = habit[:, j, side] @ np.maximum(-along, 0) / np.maximum(along, 0).sum()
            habit[:, j, side] /= max(1.0, 2 * opposed)
    s.cocontraction[:count, :joints] = habit.clip(max=0.6)

    s.ceiling = 1 - patient.weakness
    s.noise = patient.motor_noise
    s.delay = round(patient.sensory_delay / CYCLE)
    s.reflex_onset = np.interp(patient.ashworth, _GRADES, _REFLEX_ONSET)
    s.reflex_gain = np.interp(patient.ashworth, _GRADES, _REFLEX_GAIN)
    s.reflex_tonic = np.interp(patient.ashworth, _GRADES, _REFLEX_TONIC)
    s.synergy = patient.synergy
    s.tremor = 0.25 * patient.tremor
    s.tremor_frequency = patient.tremor_frequency
    s.resting_rate = patient.resting_heart_rate / 60
    s.max_rate = (208 - 0.7 * patient.age) / 60
