"""What the fit needs from each factor of a member's density."""

from typing import Protocol, Self

import numpy as np

from vmduck.search.tracks.model.stars import FramedStars


class Feature(Protocol):
    """The density of some measurements of a member, given its place along the stream.

        p(x | φ₁) = Σₖ fₖ pₖ(x | φ₁)

    Further components keep a few outliers from steering it. A star that lacks x has p = 1.
    `offset` is the distance modulus at each star, less that at φ₁ = 0.
    """

    def components(self, stars: FramedStars, offset: np.ndarray, /) -> np.ndarray:
        """(k, n) the terms of that sum."""

    def refit(self, stars: FramedStars, offset: np.ndarray, weights: np.ndarray, /) -> Self:
        """The maximisation step, given (k, n) chances of being a member in each component."""
