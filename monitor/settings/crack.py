"""The `crack` key of a channel."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import AfterValidator, model_validator

from drivers.options import Number, OptionError, Options

if TYPE_CHECKING:  # few channels have a crack, and every command starts sooner without these
    from monitor.fatigue.crack import Crack, CrackSize
    from monitor.fatigue.crack_geometry import Geometry
    from monitor.fatigue.crack_laws import GrowthLaw


def _law_of(spec: str) -> "GrowthLaw":
    from monitor.fatigue.crack_laws import growth_law

    return growth_law(spec)


def _geometry_of(spec: str) -> "Geometry":
    from monitor.fatigue.crack_geometry import crack_geometry

    return crack_geometry(spec)


def _law(spec: str) -> str:
    _law_of(spec)
    return spec


def _geometry(spec: str) -> str:
    _geometry_of(spec)
    return spec


class CrackSettings(Options):
    """A channel's `crack` table: a crack, found or assumed, that the channel's cycles grow."""

    law: Annotated[str, AfterValidator(_law)]
    geometry: Annotated[str, AfterValidator(_geometry)]
    depth: Number  # mm, before the first cycle
    critical: Number  # mm

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        for key, built in ("depth", "initial"), ("critical", "model"):
            try:
                getattr(self, built)
            except ValueError as error:
                raise OptionError(key, str(error).removeprefix(f"{key} ")) from None
        if self.critical <= self.depth:
            raise OptionError("critical", f"give a depth in mm above the first one, which is {self.depth:g}")
        return self

    @property
    def model(self) -> "Crack":
        from monitor.fatigue.crack import Crack

        return Crack(_law_of(self.law), _geometry_of(self.geometry), self.critical)

    @property
    def initial(self) -> "CrackSize":
        return _geometry_of(self.geometry).size(self.depth)

    def stress_factor(self, scf: float, gamma_ff: float) -> float:
        """From a counted range to the one that grows the crack. A weld toe's M_k takes the place of `scf`."""
        return gamma_ff / (abs(scf) if self.model.geometry.toe else 1.0)
