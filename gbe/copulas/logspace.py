"""Elementary functions on the log scale, whose values and gradients stay finite in the tails.

Each clamps the branch it does not take, since ``where`` would pass that branch's NaN gradient on.
"""

import torch
from torch import Tensor
from torch.special import log_ndtr

_TINY = -36.0  # below exp(_TINY), f(x) = x to round-off for each f here


def softplus(x: Tensor) -> Tensor:
    return torch.logaddexp(x, torch.zeros_like(x))


def log_softplus(x: Tensor) -> Tensor:
    return torch.where(x < _TINY, x, softplus(x.clamp(min=_TINY)).log())


def log_one_minus_exp(log_x: Tensor) -> Tensor:
    """log(1 − e^(−x)), from log x."""
    x = log_x.clamp(_TINY, 700).exp()
    value = torch.where(x < 1, torch.log(-torch.expm1(-x)), torch.log1p(-torch.exp(-x.clamp(min=1))))
    return torch.where(log_x < _TINY, log_x, value)


def log_expm1(log_x: Tensor) -> Tensor:
    """log(e^x − 1), from log x."""
    return log_x.exp() + log_one_minus_exp(log_x)


def log_neg_log_ndtr(index: Tensor) -> Tensor:
    """log(−log Φ(index))."""
    return torch.where(index > 9, log_ndtr(-index), torch.log(-log_ndtr(index.clamp(max=9))))


def log_neg_log(log_complement: Tensor, log_x: Tensor) -> Tensor:
    """log(−log x), from whichever of log(1 − x) and log x holds the digits."""
    near_one = torch.log(-torch.log1p(-log_complement.clamp(_TINY, -0.5).exp()))
    near_one = torch.where(log_complement < _TINY, log_complement, near_one)
    return torch.where(log_complement < -0.5, near_one, torch.log(-log_x.clamp(max=-0.5)))
