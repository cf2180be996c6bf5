"""Ways to a device: serial ports, TCP and CAN."""
