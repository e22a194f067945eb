"""log Φ₂, the logarithm of the standard bivariate normal distribution function.

Both quadratures integrate Plackett's identity: ∂Φ₂/∂ρ is the bivariate density.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr

_LOG_2PI = math.log(2 * math.pi)
_BULK_RHO = 0.925  # 20 nodes are exact to round-off up to here
_BULK_FLOOR = math.log(1e-5)  # below this, an absolute error of 1e-16 starts to show
_CHUNK = 8192  # keeps the points × nodes arrays in cache


def _legendre(order: int, breaks: Any) -> tuple[Tensor, Tensor]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(breaks)[:, None] / 2
    return torch.tensor((breaks[:-1, None] + half * (nodes + 1)).ravel()), torch.tensor((half * weights).ravel())


_BULK_RULE = _legendre(20, np.array([0.0, 1.0]))
_TAIL_RULE = _legendre(16, np.linspace(0, 1, 7) ** 2)


def _bulk(a: Tensor, b: Tensor, rho: Tensor) -> Tensor:
    """Integrate from independence, over the angle asin(r)."""
    nodes, weights = (part.to(a.device) for part in _BULK_RULE)
    angle = torch.asin(rho)
    sine = torch.sin(angle[:, None] * nodes)
    exponent = torch.addcmul((-0.5 * (a * a + b * b))[:, None], sine, (a * b)[:, None])
    integral = exponent.div_(sine.square_().neg_().add_(1)).clamp_(min=-700).exp_() @ weights
    independent = log_ndtr(a) + log_ndtr(b)
    return independent + torch.log1p(integral * angle / (2 * math.pi) * torch.exp(-independent))


def _tail(a: Tensor, b: Tensor, rho: Tensor) -> Tensor:
    """Integrate from ρ = −1, where every term is positive and nothing cancels.

    With r = tanh(s), the integrand is exp(−A·e^(−2s) − B·e^(2s)) / cosh(s). It is log-concave, so
    the nodes go where it is within e^(−36) of its peak.
    """
    nodes, weights = (part.to(a.device) for part in _TAIL_RULE)
    A, B = ((a + b) ** 2 / 8).clamp(min=1e-100), ((a - b) ** 2 / 8).clamp(min=1e-100)
    end = torch.atanh(rho)
    peak = torch.minimum(end, 0.25 * torch.log(A / B))
    least = A * torch.exp(-2 * peak) + B * torch.exp(2 * peak)
    root = least + 36 + torch.sqrt(((least + 36) ** 2 - 4 * A * B).clamp(min=0))
    high = torch.minimum(end, 0.5 * torch.log(root / (2 * B)))
    width = (high - torch.maximum(0.5 * torch.log(2 * A / root), high.clamp(max=0) - 30)).clamp(min=1e-300)
    grow = torch.exp(high[:, None] - width[:, None] * nodes)
    square = grow * grow
    integrand = (least[:, None] - A[:, None] / square - B[:, None] * square).clamp_(-700, 0).exp_()
    integral = integrand.mul_(grow).div_(square.add_(1)) @ weights
    added = torch.log(2 * width * integral) - least - (a * a + b * b) / 4 - _LOG_2PI

    smaller, excluded = log_ndtr(torch.minimum(a, b)), log_ndtr(-torch.maximum(a, b))
    countermonotone = smaller + torch.log(-torch.expm1((excluded - smaller).clamp(max=0)))
    return torch.logaddexp(countermonotone, added).minimum(smaller)


def _evaluate(a: Tensor, b: Tensor, rho: Tensor) -> Tensor:
    value = _bulk(a, b, rho)
    hard = ~(value.isfinite() & (value > _BULK_FLOOR) & (rho.abs() <= _BULK_RHO) & (a > -6) & (b > -6))
    if hard.any():
        value[hard] = _tail(a[hard], b[hard], rho[hard])
    return value


class _LogCdf(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, rho: Tensor) -> Tensor:
        chunks = zip(*(part.reshape(-1).split(_CHUNK) for part in (a, b, rho)), strict=True)
        value = torch.cat([_evaluate(*chunk) for chunk in chunks]).reshape(a.shape)
        ctx.save_for_backward(a, b, rho, value)
        return value

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        a, b, rho, value = ctx.saved_tensors
        spread = torch.sqrt((1 - rho) * (1 + rho))

        def along(u: Tensor, v: Tensor) -> Tensor:
            return upstream * torch.exp(log_ndtr((v - rho * u) / spread) - (u * u + _LOG_2PI) / 2 - value)

        def along_rho() -> Tensor:
            exponent = (a * a + ((b - rho * a) / spread) ** 2) / 2
            return upstream * torch.exp(-exponent - _LOG_2PI - value) / spread

        needs_a, needs_b, needs_rho = ctx.needs_input_grad
        return (
            along(a, b) if needs_a else None,
            along(b, a) if needs_b else None,
            along_rho() if needs_rho else None,
        )


def log_bivariate_normal_cdf(a: Tensor, b: Tensor, rho: Tensor | float) -> Tensor:
    """log P(U ≤ a, V ≤ b) for standard normals with correlation ``rho`` in (−1, 1).

    Broadcasts, computes in float64, and has analytic gradients in all three arguments.
    Limits are clipped to ±1000, so that infinite ones give finite values and gradients.
    """
    a, b, correlation = (torch.as_tensor(part, dtype=torch.float64) for part in (a, b, rho))
    return _LogCdf.apply(*torch.broadcast_tensors(a.clamp(-1e3, 1e3), b.clamp(-1e3, 1e3), correlation))
