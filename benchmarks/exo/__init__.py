"""The exoskeleton: following an arm, motion intensity and mirror therapy."""
