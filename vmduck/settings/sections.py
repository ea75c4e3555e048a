"""Every setting, with its default and its limits.

Section numbers refer to Shih, Buckley & Necib 2023 (arXiv:2303.01529), whose values are the
defaults.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from vmduck.settings.orbits import POTENTIALS, Potential
from vmduck.skymaps.options import AUTO, standard_word


def _setting(default: Any, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _require_below(self, low: str, high: str) -> Self:
        a, b = getattr(self, low), getattr(self, high)
        if not a < b:
            raise ValueError(f"{low} ({a}) must be less than {high} ({b})")
        return self


class AnnulusSection(Section):
    """A section with an `annulus` and a `hole`, which must both have a central pixel."""

    @model_validator(mode="after")
    def _centred(self) -> Self:
        if not all(getattr(self, name) % 2 for name in ("annulus", "hole")):
            raise ValueError("annulus and hole must be odd")
        return self._require_below("hole", "annulus")


Centre = tuple[Annotated[float, Field(ge=0, le=360)], Annotated[float, Field(ge=-90, le=90)]]


class PatchSection(Section):
    """Section 2.1."""

    centres: list[Centre] = _setting(
        [], "[RA, Dec] of each patch; empty chooses them from the data"
    )
    added: list[Centre] = _setting([], "[RA, Dec] of patches to search besides those")
    layout: Literal["cover", "paper"] = _setting(
        "cover", "With no centres: `cover` all the stars, or search only the `paper`'s patches"
    )
    radius: float = _setting(15.0, "Radius of a patch [deg]", gt=0, le=45)
    max_parallax: float = _setting(1.0, "Stars with a larger parallax are left out [mas]")
    nside: int = _setting(6, "HEALPix grid of the paper's centres (Galactic, RING)", ge=1, le=8)
    min_latitude: float = _setting(30.0, "Least |b| of those centres [deg]", ge=0, lt=90)
    min_coverage: float = _setting(
        0.9, "Share of such a patch's fiducial disc that the stars must cover", gt=0, le=1
    )


class SearchSection(Section):
    """Section 2.1."""

    width: float = _setting(6.0, "Width of a proper-motion window [mas/yr]", gt=0, le=1000)
    step: float = _setting(1.0, "Distance between neighbouring windows [mas/yr]", ge=0.01)
    min_stars: int = _setting(20_000, "Fewest stars in a search region; scaled if unset", ge=10)
    max_stars: int = _setting(1_000_000, "Most stars in a search region", ge=10)

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if not 1 <= self.width / self.step <= 30:
            raise ValueError(
                f"width ({self.width}) must be 1 to 30 times step ({self.step}); the paper has 6"
            )
        return self._require_below("min_stars", "max_stars")


class FiducialSection(Section):
    """Section 2.3."""

    radius: float = _setting(10.0, "Largest distance from the patch centre [deg]", gt=0)
    max_g: float = _setting(20.2, "Faintest G [mag]")
    min_colour: float = _setting(0.5, "Bluest BP-RP [mag]")
    max_colour: float = _setting(1.0, "Reddest BP-RP [mag]")
    min_pm: float = _setting(2.0, "Stars slower than this on both axes are cut [mas/yr]", ge=0)
    min_z95: float = _setting(2.0, "Least |z95| of a star with a good parallax [kpc]", ge=0)
    good_parallax: float = _setting(0.2, "A good parallax has a smaller relative error", ge=0)
    parallax_sigmas: float = _setting(2.0, "Errors added to the parallax to give z95", ge=0)
    sun_distance: float = _setting(8.0, "The Sun's distance from the Galactic centre [kpc]", gt=1)
    sun_height: float = _setting(0.015, "The Sun's height above the plane [kpc]", gt=-1, lt=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        return self._require_below("min_colour", "max_colour")


class TrainingSection(Section):
    """How far beyond the fiducial cuts the flows are trained."""

    radius_margin: float = _setting(1.0, "Training reaches this far past the radius [deg]", ge=0)
    g_margin: float = _setting(0.1, "Training reaches this far past the G cut [mag]", ge=0)
    colour_margin: float = _setting(0.05, "Training reaches this far past both colours [mag]", ge=0)


class RoiSection(Section):
    """Sections 2.1, 3.1 and 4.1."""

    min_stars: int = _setting(200, "Fewest fiducial stars in an ROI; scaled if unset", ge=1)
    top_stars: int = _setting(100, "Highest-scoring stars kept from each", ge=2, le=2000)


class CompactSection(AnnulusSection):
    """Section 2.2."""

    bins: int = _setting(120, "Pixels across a patch", ge=20, le=1000)
    annulus: int = _setting(11, "Side of the background annulus [pixels]", ge=3, le=51)
    hole: int = _setting(3, "Side of its hole [pixels]", ge=1)
    min_significance: float = _setting(9.0, "A pixel above this is a peak", ge=3)
    link_distance: float = _setting(1.0, "Peaks this close are one object [deg]", gt=0, le=20)


class VetoSection(Section):
    """Section 2.2."""

    significance: float = _setting(50.0, "A peak above this vetoes its search region", gt=0)
    radius: float = _setting(0.5, "Top stars are counted this close to a weaker peak [deg]", gt=0)
    top_stars: int = _setting(10, "More than this many, in any ROI, veto the region", ge=0)


class HoughSection(AnnulusSection):
    """Section 3.2 and the appendix."""

    rho_bins: int = _setting(100, "Bins in rho", ge=20, le=400)
    theta_bins: int = _setting(100, "Bins in theta", ge=20, le=400)
    box_rho: int = _setting(5, "Size of a box in rho [bins]", ge=1)
    box_theta: int = _setting(3, "Size of a box in theta [bins]", ge=1)
    annulus: int = _setting(7, "Side of the background annulus [boxes]", ge=3)
    hole: int = _setting(3, "Side of its hole [boxes]", ge=1)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.annulus * self.box_theta > self.theta_bins:
            raise ValueError("annulus times box_theta must not exceed theta_bins")
        if self.hole * self.box_rho >= self.rho_bins:
            raise ValueError("hole times box_rho must be less than rho_bins")
        return self


class ProtoclusterSection(Section):
    """Section 3.3."""

    max_chi2: float = _setting(1.0, "Groups merge below this proper-motion distance", gt=0)
    min_sigma: float = _setting(8.0, "Only protoclusters above this form protostreams", ge=0)


class ProtostreamSection(Section):
    """Sections 3.4 and 4.2."""

    line_overlap: float = _setting(0.4, "Duplicates share more of their line stars", ge=0, le=1)
    top_overlap: float = _setting(0.65, "...or more of their top stars", ge=0, le=1)
    max_dtheta: float = _setting(9.0, "Largest angle to the best line [deg]", gt=0, le=90)
    max_drho: float = _setting(1.0, "Largest offset from the best line [deg]", gt=0)
    dim_g: float = _setting(18.4, "A star fainter than this is dim [mag]")
    min_f_dim: float = _setting(0.5, "A protostream needs a larger share of dim stars", le=1)


class LinkSection(Section):
    """Sections 3.5 and 4.3."""

    min_overlap: float = _setting(3.0, "Least common length of two lines [deg]", ge=0)
    line_overlap: float = _setting(0.4, "They share more of their stars there", ge=0, le=1)
    max_dtheta: float = _setting(9.0, "Largest mean angle between them [deg]", gt=0, le=90)
    max_drho: float = _setting(1.0, "Largest mean offset between them [deg]", gt=0)


class StreamSection(Section):
    """Section 4.3."""

    min_sigma: float = _setting(
        8.86,
        "A stream above this is `significant`. If unset, false streams may raise it",
        ge=0,
    )


class TrackSection(Section):
    """Track fits, which go beyond the paper."""

    seed_sigma: float = _setting(5.0, "Protoclusters above this seed a fit")
    min_colour: float = _setting(-0.4, "Bluest dereddened BP-RP of a searched star [mag]")
    max_colour: float = _setting(1.7, "Reddest dereddened BP-RP of a searched star [mag]")
    scan_seeds: int = _setting(
        900, "Lines of the scan that seed one too, for each fiducial disc's area", ge=0, le=50_000
    )
    min_significance: float = _setting(6.0, "Weaker fits are not kept", ge=4, le=6.5)
    min_pm: float = _setting(0.5, "Slower fits are dropped, as quasars crowd there [mas/yr]", ge=0)
    mask_radius: float = _setting(
        0.6, "Mask over a compact peak of unknown size; 0 masks nothing at all [deg]", ge=0
    )
    max_ruwe: float = _setting(
        1.4, "A star with a larger RUWE is left out of the search for tracks", ge=1
    )
    max_stars: int = _setting(
        4_000_000, "In a tile with more, the commonest kinds of star are thinned", ge=1000
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        return self._require_below("min_colour", "max_colour")


class DustSection(Section):
    """The reddening that track fits allow for."""

    source: str = _setting(
        "stars", "stars, column (`ebv`), none, dustmaps:sfd, :csfd or :planck, or a HEALPix file"
    )
    column: str = _setting(AUTO, "The file's column of E(B-V), A_V, A_G or E(BP-RP)", min_length=1)
    extension: int | str = _setting(AUTO, "The number or name of its FITS extension")
    ordering: Literal["auto", "nested", "ring"] = _setting(
        AUTO, "nested or ring, in place of what the file says"
    )
    frame: Literal["auto", "galactic", "icrs", "ecliptic"] = _setting(
        AUTO, "galactic, icrs or ecliptic, in place of what the file says"
    )

    @field_validator("ordering", "frame", mode="before")
    @classmethod
    def _as_in_a_header(cls, word: object, field: ValidationInfo) -> object:
        return standard_word(str(field.field_name), word) or word


class GrowthSection(Section):
    """One fit for each stream, over all the stars along it."""

    max_gap: float = _setting(
        20.0, "Longest gap that a stream is followed across [deg]", ge=2, le=40
    )
    all_stars_above: float = _setting(
        8.8, "Every kind of star is weighed for fits above this significance", ge=0
    )


class GuidedSection(Section):
    """A second search for candidates, which assumes `orbit.potential` and an old population."""

    search: bool = _setting(False, "Also search with an orbit and an old population as priors")
    seeds: int = _setting(
        6, "Starts from a scan of orbits, in the area of one patch", ge=0, le=1000
    )


class CandidateSection(Section):
    """The false-alarm threshold."""

    false_per_patch: float = _setting(
        0.005, "False candidates allowed in the area of one patch", gt=0, le=10
    )
    min_significance: float = _setting(0.0, "A threshold of your own; 0 uses the above", ge=0)


class OrbitSection(Section):
    """Orbits. They change nothing in the blind search."""

    fit: bool = _setting(False, "Builds fit an orbit to each candidate; `vmduck orbits` sets it")
    potential: Potential = _setting("PriceWhelan17", f"One of {', '.join(POTENTIALS)}")


class ModelSection(BaseModel):
    """A scorer recipe. Any further key overrides the recipe's own."""

    model_config = ConfigDict(extra="allow", frozen=True)

    name: str = _setting("anode", "A recipe's name, or the path of a recipe file")


class Settings(Section):
    seed: int = _setting(0, "Seed of every random choice", ge=0, lt=2**63)
    model: ModelSection = ModelSection()
    patch: PatchSection = PatchSection()
    search: SearchSection = SearchSection()
    fiducial: FiducialSection = FiducialSection()
    training: TrainingSection = TrainingSection()
    roi: RoiSection = RoiSection()
    compact: CompactSection = CompactSection()
    veto: VetoSection = VetoSection()
    hough: HoughSection = HoughSection()
    protocluster: ProtoclusterSection = ProtoclusterSection()
    protostream: ProtostreamSection = ProtostreamSection()
    link: LinkSection = LinkSection()
    stream: StreamSection = StreamSection()
    track: TrackSection = TrackSection()
    dust: DustSection = DustSection()
    growth: GrowthSection = GrowthSection()
    guided: GuidedSection = GuidedSection()
    candidate: CandidateSection = CandidateSection()
    orbit: OrbitSection = OrbitSection()

    @model_validator(mode="after")
    def _nested_discs(self) -> Self:
        if self.fiducial.radius > self.patch.radius:
            raise ValueError(
                f"fiducial.radius ({self.fiducial.radius}) must not exceed "
                f"patch.radius ({self.patch.radius})"
            )
        return self
