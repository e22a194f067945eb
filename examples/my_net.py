from torch import Tensor, nn


class MLP(nn.Module):
    """From the standardised time and covariates to features. gbe adds the last layer."""

    def __init__(self, width: int, hidden: int = 64, dropout: float = 0.1) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.Linear(width, hidden), nn.SiLU(), nn.Dropout(dropout))
        self.second = nn.Sequential(nn.Linear(hidden, hidden), nn.SiLU())

    def forward(self, inputs: Tensor) -> Tensor:
        return self.second(self.first(inputs))
