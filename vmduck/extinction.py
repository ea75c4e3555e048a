"""What dust does to Gaia's photometry, and how finely vmduck maps it."""

# For E(B-V) = 1 on the scale of Schlegel et al. 1998; Casagrande & VandenBerg 2018.
EXTINCTION, COLOUR_EXCESS = 2.7, 1.35  # A_G and E(BP-RP)

CELLS_A_DEGREE = 8  # in the table `reddening`
