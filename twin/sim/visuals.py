"""Making a URDF fit to be drawn. A mesh that cannot be found or read gives way to plain rods."""

import logging
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pinocchio as pin

from robots import urdf
from robots.interface import Array
from robots.meshes import find_mesh

_log = logging.getLogger(__name__)

_STL_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_ROD_RADIUS = 0.028  # m
_HUB_RADIUS = 0.04  # m, at a moving joint
_LIGHT = "0.8 0.82 0.85 1"
_DARK = "0.3 0.36 0.45 1"


def prepare(root: Element, folder: Path, scratch: Path) -> list[str]:
    """Change a URDF from `folder` in place, so that the engine can draw all that is left.

    Args:
        root: The URDF.
        folder: Where its file lies.
        scratch: Takes the meshes that are converted. It must outlast the drawing.

    Returns:
        The meshes that are left out, each with the reason. They are logged once.
    """
    bare = root.find("link/visual") is None
    lost: dict[str, str] = {}
    ready: dict[Path, Path | None] = {}
    for material in root.iter("material"):
        _drop(material, "texture")
    for link in root.findall("link"):
        _drop(link, "collision")
        incomplete = bare
        for visual in link.findall("visual"):
            mesh = visual.find("geometry/mesh")
            if mesh is None:
                continue
            name = mesh.get("filename", "")
            file = find_mesh(name, folder)
            if file is not None and file not in ready:
                ready[file] = _drawable(file, scratch / f"{len(ready)}.stl")
            if file is None or ready[file] is None:
                lost[name] = "not found" if file is None else "not readable"
                link.remove(visual)
                incomplete = True
                continue
            mesh.set("filename", str(ready[file]))
            if visual.find("material") is None:
                _paint(visual, _LIGHT)
        if incomplete:
            _add_rods(root, link)
    left_out = [f"{name} ({reason})" for name, reason in lost.items()]
    if left_out:
        _warn(", ".join(left_out))
    return left_out


@cache
def _warn(meshes: str) -> None:
    _log.warning(
        "rods are drawn in place of these meshes, which changes no result: %s. A package:// is "
        "looked for in the folders above the URDF, and on ROS_PACKAGE_PATH",
        meshes,
    )


def _drop(parent: Element, tag: str) -> None:
    for element in parent.findall(tag):
        parent.remove(element)


def _drawable(file: Path, copy: Path) -> Path | None:
    """Return a mesh in a form that both renderers read: OBJ as it is, or else as binary STL."""
    import coal

    try:
        if file.suffix.lower() == ".obj":
            return file if re.search(rb"^\s*f\s+-?\d", file.read_bytes(), re.MULTILINE) else None
        # The engine's own readers know few formats, and do not survive every damaged file.
        mesh = coal.MeshLoader().load(str(file))
    except (OSError, ValueError, RuntimeError, MemoryError):
        return None
    if not mesh.num_tris:
        return None
    triangles = map(mesh.tri_indices, range(mesh.num_tris))
    corners = _unit(file) * mesh.vertices()[[(t[0], t[1], t[2]) for t in triangles]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    faces = np.zeros(len(corners), _STL_FACE)
    faces["corners"] = corners
    faces["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    copy.write_bytes(bytes(80) + len(faces).to_bytes(4, "little") + faces.tobytes())
    return copy


def _unit(file: Path) -> float:
    """Return the length of a mesh's unit, m. COLLADA states one, which the reader passes over."""
    if file.suffix.lower() == ".dae":
        with suppress(ElementTree.ParseError, ValueError):
            unit = ElementTree.parse(file).find("{*}asset/{*}unit")
            return 1.0 if unit is None else float(unit.get("meter", 1))
    return 1.0


def _add_rods(root: Element, link: Element) -> None:
    """Draw a link as rods to the joints that it carries, with a ball at its own joint."""
    name = link.get("name", "")
    if any(urdf.end(joint, "child") == name for joint in urdf.moving(root.findall("joint"))):
        _add_shape(link, np.zeros(3), np.eye(3), _DARK, "sphere", radius=_HUB_RADIUS)
    for joint in urdf.children(root, name):
        way = urdf.offset(joint)
        length = float(np.linalg.norm(way))
        if length > _ROD_RADIUS:
            turn = pin.Quaternion.FromTwoVectors(np.array([0.0, 0, 1]), way).matrix()
            radius = min(_ROD_RADIUS, length / 4)
            _add_shape(link, way / 2, turn, _LIGHT, "capsule", radius=radius, length=length)


def _add_shape(
    link: Element, centre: Array, rotation: Array, colour: str, kind: str, **size: float
) -> None:
    visual = SubElement(link, "visual")
    rpy = pin.rpy.matrixToRpy(rotation)
    SubElement(visual, "origin", xyz=" ".join(map(str, centre)), rpy=" ".join(map(str, rpy)))
    SubElement(SubElement(visual, "geometry"), kind, {k: str(v) for k, v in size.items()})
    _paint(visual, colour)


def _paint(visual: Element, colour: str) -> None:
    SubElement(SubElement(visual, "material", name=colour), "color", rgba=colour)
