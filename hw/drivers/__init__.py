"""The host's side of each kind of device, and the parts that several of them use."""
