"""SOAP as a torch optimiser, for a policy's `optimizer_class`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from wnv_training.learner.pg.soap import Soap


class SoapOptimiser(torch.optim.Optimizer):
    """Fits a policy with kinks more exactly than Adam does in as many steps."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        """Move each parameter that has a gradient down it."""
        for group in self.param_groups:
            for parameter in (each for each in group["params"] if each.grad is not None):
                state = self.state[parameter]  # of tensors, so that SB3 loads it without a pickle
                arrays = {name: each.cpu().numpy() for name, each in state.get("arrays", {}).items()}
                soap = Soap(state.get("steps", 0), arrays)
                gradient = parameter.grad.cpu().numpy().reshape(len(parameter), -1)
                soap.ascend([change := np.zeros_like(gradient)], [-gradient], group["lr"])
                parameter += torch.from_numpy(change).to(parameter).view_as(parameter)
                arrays = {name: torch.from_numpy(each) for name, each in soap.arrays.items()}
                state.update(steps=soap.steps, arrays=arrays)
