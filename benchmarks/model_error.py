"""The lossless linear model's voltage error against OpenDSS on each healthy feeder, before any correction."""

import numpy as np
from common import reference, table

from dsr_agent.restoration.graph import BlockGraph
from dsr_agent.restoration.linear.corrections import Corrections
from dsr_agent.restoration.linear.flow import Flow
from dsr_agent.restoration.linear.model import LinearModel
from dsr_agent.restoration.linear.network import Network
from dsr_agent.restoration.prediction import Prediction
from dsr_agent.study.planning import open_site

FEEDERS = {
    "paper37": "paper37/scenario.yaml",
    "IEEE 13": "feeders/ieee13/13Bus/IEEE13Nodeckt.dss",
    "Baran-Wu 33": "cases/baranwu33.yaml",
    "IEEE 37": "cases/ieee37.yaml",
    "IEEE 123": "cases/ieee123.yaml",
    "Iowa 240": "cases/iowa240.yaml",
    "LV network 342, meshed": "feeders/lv342_meshed/Master.dss",
    "European LV": "feeders/european_lv/Master.dss",
    "EPRI ckt5": "feeders/epri_ckt5/Master_ckt5.dss",
    "IEEE 8500": "cases/ieee8500.yaml",
    "IEEE 9500": "cases/ieee9500.yaml",
}


def errors_pu(scenario: str) -> np.ndarray:
    site = open_site(reference() / scenario, None)
    state = site.feeder.normal_state
    graph = BlockGraph(LinearModel(Network(site.feeder, site.limits, False), hold_loops=True), state, 1.0)
    flow = Flow(graph, graph.unswitched(start_units=False))
    prediction = Prediction(graph, flow, state, Corrections(), exact=False)
    values = prediction.matrix @ prediction.point()
    return np.concatenate(
        [
            np.sqrt(response.squared_pu @ values[flow.rows_of_block(position)])
            - site.healthy.gauges_pu[response.gauges]
            for position, response in enumerate(flow.responses)
        ]
    )


if __name__ == "__main__":
    found = {name: abs(errors_pu(scenario)) for name, scenario in FEEDERS.items()}
    rows = [[name, f"{len(error):,}", f"{error.mean():.4f}", f"{error.max():.4f}"] for name, error in found.items()]
    table(["Feeder", "Nodes", "Mean error (pu)", "Worst error (pu)"], rows)
