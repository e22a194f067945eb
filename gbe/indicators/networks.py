"""The networks that give the indices h and ℓ."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators import bodies
from gbe.indicators.by_row import ByRow
from gbe.indicators.inputs import Inputs, PlainInputs, SplineInputs
from gbe.splines.penalty import WIDEST, Kind, Penalty
from gbe.support import checks
from gbe.support.choices import Catalogue, Choice, Description
from gbe.support.typing import Array

# Of a deep network's last layer, in intervals and profiles. Adam trains it with no penalty. Lower narrows them.
_LAST_LAYER_VARIANCE = 100.0


class Network(nn.Module):
    """An index for each row. Scoring and intervals move the flat parameter ``theta``, and no other."""

    theta: nn.Parameter
    curved = 0  # how many of its last entries the index is not linear in

    def features(self, inputs: Tensor) -> Tensor:
        return inputs

    def forward(self, inputs: Tensor) -> Tensor:
        features = self.features(inputs)
        return (self.theta[0] + features @ self.theta[1:]).double()

    def linearise(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The index and its Jacobian in ``theta``."""
        jacobian = nn.functional.pad(self.features(inputs).double(), (1, 0), value=1.0)
        return jacobian @ self.theta.double(), jacobian


class LinearNetwork(Network):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.theta = nn.Parameter(torch.zeros(1 + width, dtype=torch.float64))


class CompactNetwork(Network):
    """A linear term in all inputs, beside tanh units on the first ``standardised`` of them.

    The units' weights are penalised towards their random start, not towards zero, where they would die. If
    they are ``fixed``, they stay there.
    """

    anchors: Tensor

    def __init__(
        self, width: int, standardised: int, units: int, generator: torch.Generator, fixed: bool = False
    ) -> None:
        super().__init__()
        self.sizes = [1 + width, units, 0 if fixed else units * (1 + standardised)]
        self.curved = self.sizes[-1]
        self.theta = nn.Parameter(torch.zeros(sum(self.sizes), dtype=torch.float64))
        anchors = torch.randn(units, 1 + standardised, generator=generator, dtype=torch.float64)
        self.register_buffer("anchors", anchors / math.sqrt(standardised))

    def _parts(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        linear, outer, inner = self.theta.split(self.sizes)
        first = nn.functional.pad(inputs[:, : self.anchors.shape[1] - 1], (1, 0), value=1.0)
        hidden = torch.tanh(first @ (self.anchors + inner.view_as(self.anchors) if self.curved else self.anchors).T)
        return linear[0] + inputs @ linear[1:] + hidden @ outer, first, hidden, outer

    def forward(self, inputs: Tensor) -> Tensor:
        return self._parts(inputs)[0]

    def linearise(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        index, first, hidden, outer = self._parts(inputs)
        if not self.curved:
            return index, torch.cat([first[:, :1], inputs, hidden], dim=1)
        inner = ((1 - hidden * hidden) * outer)[:, :, None] * first[:, None, :]
        return index, torch.cat([first[:, :1], inputs, hidden, inner.flatten(1)], dim=1)


class SigmoidNetwork(Network):
    """Dense float32 layers, started as ``nn.Linear`` starts them but from our own generator."""

    def __init__(self, widths: list[int], generator: torch.Generator) -> None:
        super().__init__()

        def uniform(fan_in: int, *shape: int) -> nn.Parameter:
            return nn.Parameter((2 * torch.rand(shape, generator=generator, dtype=torch.float32) - 1) / fan_in**0.5)

        self.weights = nn.ParameterList(uniform(a, b, a) for a, b in itertools.pairwise(widths))
        self.biases = nn.ParameterList(uniform(a, b) for a, b in itertools.pairwise(widths))
        self.theta = uniform(widths[-1], 1 + widths[-1])

    def features(self, inputs: Tensor) -> Tensor:
        hidden = inputs.to(self.theta.dtype)
        for weight, bias in zip(self.weights, self.biases, strict=True):
            hidden = torch.sigmoid(nn.functional.linear(hidden, weight, bias))
        return hidden


class BodyNetwork(Network):
    """A user's module, and a last layer on its features."""

    def __init__(self, body: nn.Module, features: int, generator: torch.Generator) -> None:
        super().__init__()
        start = 2 * torch.rand(1 + features, generator=generator, dtype=torch.float64) - 1
        self.body, self.theta = body, nn.Parameter(start / math.sqrt(features))

    def features(self, inputs: Tensor) -> Tensor:
        return bodies.run_body(self.body, inputs).double()


class LastLayer(Network):
    """The same once it is trained, for the rows of the fit, whose features are looked up."""

    def __init__(self, table: ByRow, theta: Array) -> None:
        super().__init__()
        self.table, self.theta = table, nn.Parameter(torch.tensor(theta))

    def features(self, inputs: Tensor) -> Tensor:
        return self.theta.new_tensor(self.table.find(inputs.cpu().numpy()))


@dataclass(frozen=True)
class Architecture(Choice, ABC):
    """A choice of ``network``, used as it is given. A subclass that sets ``name`` can also be chosen by it."""

    catalogue: ClassVar[Catalogue["Architecture"]] = Catalogue("network")
    scorable: ClassVar[bool] = True  # whether scoring may train it, if ``theta`` holds all of its parameters
    rho_prior: ClassVar[float] = 0.0  # a learned ρ has prior density ∝ (1 − ρ²) to this power

    @abstractmethod
    def inputs(self, rows: Rows, event: bool) -> Inputs: ...

    @abstractmethod
    def build(self, shape: dict[str, int], generator: torch.Generator) -> Network: ...

    @abstractmethod
    def penalty(self, inputs: Any) -> Penalty: ...

    def shape(self, inputs: Any) -> dict[str, int]:
        """What :meth:`build` needs to know of the inputs."""
        return {"width": len(inputs.centre)}


@dataclass(frozen=True)
class Compact(Architecture):
    """Penalised splines and a few tanh units, each group regularised as far as the data ask."""

    units: int = 8
    name = "compact"
    rho_prior = 2.0  # higher steadies a learned ρ, and pulls a large one towards 0 (benchmark `rho`)

    def __post_init__(self) -> None:
        checks.whole(self.units, "network.units", 0, 200)

    def inputs(self, rows: Rows, event: bool) -> SplineInputs:
        return SplineInputs.fit(rows, with_exits=event)

    def shape(self, inputs: SplineInputs) -> dict[str, int]:
        shape = {"width": sum(size for size, _ in inputs.groups()), "standardised": inputs.standardised_width}
        return shape | {"fixed": 1} if inputs.fixed_units else shape

    def build(self, shape: dict[str, int], generator: torch.Generator) -> Network:
        return CompactNetwork(shape["width"], shape["standardised"], self.units, generator, "fixed" in shape)

    def penalty(self, inputs: SplineInputs) -> Penalty:
        width = inputs.standardised_width
        units = [(self.units, Kind.SECOND), (0 if inputs.fixed_units else self.units * (1 + width), 0.25 / width)]
        return Penalty.of([(1, WIDEST), *inputs.groups(), *units])


@dataclass(frozen=True)
class Linear(Architecture):
    """A plain, unpenalised probit in time and covariates."""

    name = "linear"

    def inputs(self, rows: Rows, event: bool) -> PlainInputs:
        return PlainInputs.standardised(rows)

    def build(self, shape: dict[str, int], generator: torch.Generator) -> Network:
        return LinearNetwork(shape["width"])

    def penalty(self, inputs: PlainInputs) -> Penalty:
        return Penalty.flat(1 + len(inputs.centre))


@dataclass(frozen=True)
class Paper(Architecture):
    """Three sigmoid layers on raw inputs."""

    widths: tuple[int, ...] = (200, 200, 100)
    name = "paper"
    scorable = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "widths", tuple(checks.whole(w, "network.widths", 1) for w in self.widths))

    def inputs(self, rows: Rows, event: bool) -> PlainInputs:
        return PlainInputs.raw(rows)

    def build(self, shape: dict[str, int], generator: torch.Generator) -> Network:
        return SigmoidNetwork([shape["width"], *self.widths], generator)

    def penalty(self, inputs: PlainInputs) -> Penalty:
        return Penalty.of([(1 + self.widths[-1], _LAST_LAYER_VARIANCE)])


@dataclass(frozen=True)
class TorchNetwork(Architecture):
    """Any torch module as the ``network`` of an indicator model. Adam trains all of its layers.

    Parameters
    ----------
    body
        A class or a function, called as ``body(width)``. It gives an ``nn.Module`` from rows × ``width`` inputs to
        rows × any number of features. The inputs are the standardised time, and then the covariates. The last layer,
        from the features to an index, is added for you.

    Examples
    --------
    >>> import torch
    >>> gbe.Impute(0.5, network=gbe.TorchNetwork(lambda width: torch.nn.Linear(width, 4)))
    """

    body: Callable[[int], nn.Module] | dict[str, object]  # a description, once read from a file
    scorable = False

    def __post_init__(self) -> None:
        described = isinstance(self.body, dict) and "text" in self.body
        if isinstance(self.body, nn.Module) or not (callable(self.body) or described):
            raise InputError(
                f"TorchNetwork was given a {type(self.body).__name__}. It needs a class or a function, which it calls "
                "as body(width) for each network: TorchNetwork(MyModule). In a config, give body `_partial_: true`."
            )

    @property
    def is_built_in(self) -> bool:
        return False

    def description(self) -> Description:
        return {"name": type(self).__name__, "body": bodies.described(self.body)}

    def inputs(self, rows: Rows, event: bool) -> PlainInputs:
        return PlainInputs.standardised(rows)

    def build(self, shape: dict[str, int], generator: torch.Generator) -> Network:
        return BodyNetwork(*bodies.built(self.body, shape["width"]), generator)

    def penalty(self, inputs: PlainInputs) -> Penalty:
        _, features = bodies.built(self.body, len(inputs.centre))
        return Penalty.of([(1 + features, _LAST_LAYER_VARIANCE)])


def get_architecture(network: Architecture | Description) -> Architecture:
    return Architecture.catalogue.get(network)
