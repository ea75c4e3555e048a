"""The fiducial cuts, for queries across the sky."""

CUTS = {
    "central": "Within the fiducial radius",
    "bright": "Magnitude",
    "in_colour": "Colour",
    "off_disc": "Off the disc",
    "moving": "Proper motion",
}
# The keys of `fiducial_stars`. That view would first join every star to its patches.
FIDUCIAL_IDS = f"(SELECT patch_id, source_id FROM star_cuts WHERE {' AND '.join(CUTS)})"
