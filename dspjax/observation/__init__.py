"""What lies between y and the scale on which the terms add up: transforms, zeros and bounds."""
