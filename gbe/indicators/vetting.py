"""Whether a user's architecture can be trained, and by which optimiser."""

import torch

from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.likelihood import seeded_torch
from gbe.indicators.networks import Architecture, Network
from gbe.support.batches import evenly_spaced


def scoring_obstacle(architecture: Architecture, rows: Rows) -> str:
    """Why scoring cannot train it, or nothing if it can. What no optimiser could train is refused."""
    obstacle = "" if architecture.scorable else "is too large for scoring"
    if architecture.is_built_in:
        return obstacle
    name, inputs = Architecture.catalogue.name_of(architecture), architecture.inputs(rows, event=False)
    with seeded_torch(0), torch.no_grad():
        network = architecture.build(architecture.shape(inputs), torch.Generator())
        theta = getattr(network, "theta", None)
        if not isinstance(network, Network) or not isinstance(theta, torch.nn.Parameter) or theta.ndim != 1:
            raise InputError(
                f"{name}.build must give a gbe Network, whose last layer is one flat nn.Parameter named theta. "
                "For an ordinary module, use gbe.TorchNetwork(MyModule)."
            )
        if (size := len(architecture.penalty(inputs).group)) != len(theta):
            raise InputError(f"{name}.penalty is for {size} parameters, but theta has {len(theta)}. Make them agree.")
        others = [key for key, each in network.named_parameters() if each.requires_grad and each is not theta]
        if obstacle or others:
            return obstacle or f"has parameters outside theta, such as {others[0]}, which scoring cannot train"
        theta.uniform_(-0.1, 0.1)
        matrix = torch.from_numpy(inputs.matrix(rows.take(evenly_spaced(len(rows.time), 16))))
        index, linearised = network.eval()(matrix), network.linearise(matrix)[0]
        if not torch.allclose(index.double(), linearised.double(), atol=1e-4):
            raise InputError(
                f"In the network of {name}, forward and linearise give different indices, so scoring would train "
                "another model than the one that is asked. Override features alone, or both of them."
            )
    return ""
