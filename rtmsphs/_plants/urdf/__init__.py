"""A URDF as a tree of rigid bodies, and the dynamics of that tree."""
