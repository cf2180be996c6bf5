"""What a limb is made of: bones, joints and muscles, scaled to one person."""
