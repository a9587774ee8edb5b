"""The shapes that results come in. Views draw shapes, not plugins. Each field is an array or plain JSON."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from uqcore._numerics import Array, describe

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Shape:
    """Something that can be stored and drawn, and that falls back to a table."""

    kind: ClassVar[str]
    title: str

    def table(self) -> "pd.DataFrame":
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Samples(Shape):
    """Draws `(count, len(names))` of the unknowns or of the outputs."""

    kind = "samples"
    role: Literal["posterior", "prior", "posterior_predictive", "prior_predictive"]
    names: list[str]
    values: Array
    weights: Array | None = None

    def statistics(self) -> dict[str, dict[str, float]]:
        """The mean, sd and quantiles of each column."""
        return {name: describe(self.values[:, column], self.weights) for column, name in enumerate(self.names)}

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame.from_dict(self.statistics(), orient="index")


@dataclass(frozen=True, eq=False)
class Band(Shape):
    """The CDF or density of `name` at `x`, with the band that holds the share `level` of what is unknown."""

    kind = "band"
    name: str
    quantity: Literal["cdf", "density"]
    level: float
    x: Array
    lower: Array
    middle: Array
    upper: Array

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {"lower": self.lower, "middle": self.middle, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.x, name=self.name))


@dataclass(frozen=True, eq=False)
class Table(Shape):
    """Numbers `(len(rows), len(columns))` with labels."""

    kind = "table"
    rows: list[str]
    columns: list[str]
    values: Array

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.values, index=self.rows, columns=self.columns)


SHAPES: dict[str, type[Shape]] = {shape.kind: shape for shape in (Samples, Band, Table)}
