"""The blur field: the smear, the defocus and the overlays of each part of a frame."""
