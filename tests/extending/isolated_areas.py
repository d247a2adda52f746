"""A toy network, as docs/architecture.md gives it: each area must serve its own load, whatever the ties could do."""

import numpy as np

from gpurel.networks.protocol import Evaluation, Network, area_state_space


class IsolatedAreas(Network):
    def evaluate(self, rows, load_factor, level):
        areas = self.space.supply_and_load(rows, load_factor, level)
        shed = np.maximum(areas.load - areas.supply, 0)
        return Evaluation(shed=shed, short=shed > 0, row=rows, load_factor=load_factor)


def build(request):
    return IsolatedAreas(area_state_space(request))
