"""Finding the mesh files that a URDF names, and copying a URDF with them."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree


def package_folders(package: str, folder: Path) -> Iterator[Path]:
    """Yield where a ROS package may lie: around `folder`, then on ROS's own search paths."""
    around = (folder, *folder.parents)
    yield from (parent for parent in around if parent.name == package)
    yield from (parent / package for parent in around)
    for variable, inner in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share")):
        for entry in filter(None, os.environ.get(variable, "").split(os.pathsep)):
            place = Path(entry, inner)
            yield place if place.name == package else place / package
    # A download is often unpacked under another name than its package's.
    yield from around[:4]


def find_mesh(name: str, folder: Path) -> Path | None:
    """Return the file that a mesh's `filename` means, for a URDF in `folder`, or None."""
    scheme, _, rest = name.replace("\\", "/").rpartition("://")
    if scheme in ("package", "model"):
        package, _, inner = rest.partition("/")
        places = [home / inner for home in package_folders(package, folder)]
    else:
        places = [folder / rest, folder / unquote(rest)]
    for place in places:
        with suppress(OSError):
            if place.is_file():
                return place
    return None


def copy_with_meshes(root: ElementTree.Element, folder: Path, copy: Path) -> None:
    """Write a URDF from `folder` to `copy`, and beside it those of its shown meshes that exist."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    names: dict[Path, str] = {}
    for mesh in root.iterfind("link/visual/geometry/mesh"):
        file = find_mesh(mesh.get("filename", ""), folder)
        if file is None or not os.access(file, os.R_OK):
            continue
        if file not in names:
            prefix = f"{len(names)}-"
            names[file] = prefix + file.name.removeprefix(prefix)
            shutil.copyfile(file, copy.with_name(names[file]))
        mesh.set("filename", names[file])
    ElementTree.ElementTree(root).write(copy, encoding="utf-8", xml_declaration=True)
