"""The settings of a SocketCAN interface, which the system makes and python-can cannot change."""

import json
import os
import shutil
import subprocess
from typing import Any

from robots import DeviceError


def describe(channel: str) -> dict[str, Any] | None:
    """Return what iproute2 says of an interface, or None if it cannot be asked."""
    # A user's path may leave out the folders of system tools.
    ip = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if ip is None:
        return None
    command = [ip, "-details", "-json", "link", "show", "dev", channel]
    try:
        (link,) = json.loads(subprocess.run(command, capture_output=True, timeout=5).stdout)
        return dict(link)
    except (OSError, ValueError, TypeError, subprocess.TimeoutExpired):
        return None


def check(channel: str, bitrate: int, frames: int) -> list[str]:
    """Refuse an interface that cannot carry a cycle of so many frames, and return warnings."""
    link = describe(channel)
    if link is None:
        return [f"`ip` cannot read the bit rate and txqueuelen of {channel}; check them yourself"]
    if "UP" not in link.get("flags", ()):
        raise DeviceError(
            f"{channel} is down; run `ip link set {channel} up type can bitrate {bitrate}`"
        )
    info = link.get("linkinfo", {})
    if info.get("info_kind") in ("vcan", "vxcan"):  # They have neither bit rate nor queue.
        return []
    warnings = []
    actual = info.get("info_data", {}).get("bittiming", {}).get("bitrate")
    if not actual:
        warnings.append(f"{channel} does not tell its bit rate; check that it is {bitrate}")
    elif abs(actual - bitrate) > 0.01 * bitrate:
        raise DeviceError(
            f"{channel} runs at {actual} bit/s, and the lab file says bitrate = {bitrate}; "
            "correct whichever is wrong"
        )
    # A stop may follow the targets at once, so the queue should hold two cycles.
    queue = link.get("txqlen", 0)
    text = (
        f"the send queue of {channel} holds {queue} frames, and a cycle sends up to {frames}; "
        f"run `ip link set {channel} txqueuelen {max(20, 2 * frames)}`"
    )
    if 0 < queue < frames:
        raise DeviceError(text)
    if 0 < queue < 2 * frames:
        warnings.append(text)
    return warnings
