"""How robot and person are arranged: posture, placement, straps, sensors and keep-out zones."""
