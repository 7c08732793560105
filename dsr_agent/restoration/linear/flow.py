"""The linear power flow of one topology, reduced to its controls."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dsr_agent.feeder.elements import Floats, Ints, Regulator
from dsr_agent.feeder.state import State
from dsr_agent.restoration.graph import BlockGraph, Topology
from dsr_agent.restoration.linear.corrections import Corrections
from dsr_agent.restoration.linear.network import ONE

_DENSE_UP_TO = 150


class NoFlowError(ArithmeticError):
    """The topology's equations have no single solution, as when an island lacks a ground."""


def tap_terms(regulator: Regulator, tap: int, squared_output: float) -> tuple[float, float]:
    """A regulator's lift is `share` of its squared output at this tap, and grows by `slope` with each step."""
    ratio = regulator.ratio(tap)
    return 1 - ratio**-2, 2 * regulator.step * squared_output / ratio**3


class Flow:
    """With the switches set, the root voltages and port flows follow from the controls.

    `solve` gives them as one matrix. Its columns are the constant, then `controls`, then a step of each of
    `regulators`.
    """

    def __init__(self, graph: BlockGraph, topology: Topology) -> None:
        network = self._network = graph.network
        self.responses = [graph.blocks[number].response for number in topology.live]
        self.regulators = [r for number in topology.live for r in graph.blocks[number].contents.regulators]
        self.controls = graph.controls_of(topology)
        self._boosts = [(k, boost) for k, r in enumerate(self.regulators) for boost in network.boosts[r.name]]
        ports = [network.switch(edge.link) for edge in graph.edges if edge in topology.closed]
        ports += [network.supply(name) for name in graph.running_supplies(topology)]
        unknowns = np.concatenate(
            [response.rows[: 2 * len(response.root)] for response in self.responses]
            + [ids for port in ports for ids in (port.p, port.q)]
            + [np.array([[b.lift, b.output] for _, b in self._boosts], np.intp).ravel(), np.zeros(0, np.intp)]
        )
        self._size = len(unknowns)
        given = np.array([ONE] + [control.id for control in self.controls])
        self.width = len(given) + len(self.regulators)
        # Whatever is neither unknown nor given is zero, and goes to a last row that stays empty.
        self._place: Ints = np.full(network.id_count, self._size + self.width)
        self._place[unknowns] = np.arange(self._size)
        self._place[given] = self._size + np.arange(len(given))
        self._rows = self._place[np.concatenate([np.zeros(0, np.intp)] + [r.rows for r in self.responses])]
        self._places = [self._place[response.columns] for response in self.responses]

    def solve(self, state: State, corrections: Corrections) -> Floats:
        """Every variable's dependence on the controls. It is exact in the taps at the state's own."""
        size = self._size
        if not size:
            return np.eye(self.width + 1, self.width)
        row_ids, column_ids, value = (
            np.concatenate(part) for part in zip(*(r.entries for r in self.responses), strict=True)
        )
        constants = np.concatenate([r.equations[:, 0] + corrections.of(r).equations for r in self.responses])
        tap_row, tap_column, tap_value = self._tap_equations(state, corrections)
        row = np.concatenate([self._place[row_ids], self._rows, tap_row])
        column = np.concatenate([self._place[column_ids], np.full(len(constants), size), tap_column])
        value = np.concatenate([value, constants, tap_value])
        used = (row < size) & (column < size + self.width)
        row, column, value = row[used], column[used], value[used]
        left = column < size
        given = _dense(row[~left], column[~left] - size, -value[~left], size, self.width)
        try:
            if size <= _DENSE_UP_TO:
                matrix = _dense(row[left], column[left], value[left], size, size)
                solved = np.linalg.solve(matrix, given)
                self._transposed = partial(np.linalg.solve, matrix.T)
            else:
                factors = splu(sparse.csc_array((value[left], (row[left], column[left])), (size, size)))
                solved = factors.solve(given)
                self._transposed = partial(factors.solve, trans="T")
        except (RuntimeError, np.linalg.LinAlgError):
            raise NoFlowError from None
        return np.concatenate([solved, np.eye(self.width + 1, self.width)])

    def adjoint(self, gradients: Sequence[Floats]) -> Floats:
        """The price of each equation, in the last solve, for a sum with these gradients on the blocks' columns."""
        height = self._size + self.width + 1
        prices = np.zeros(height)
        gradient = np.bincount(np.concatenate(self._places), np.concatenate(gradients), height)
        prices[: self._size] = self._transposed(gradient[: self._size])
        return prices

    def rows_of(self, ids: Ints) -> Ints:
        """Where variables stand in the matrix that `solve` returns."""
        return self._place[ids]

    def rows_of_block(self, position: int) -> Ints:
        return self._places[position]

    def _tap_equations(self, state: State, corrections: Corrections) -> tuple[Ints, Ints, Floats]:
        row, column, value = [], [], []
        first_step = self._size + 1 + len(self.controls)
        for k, boost in self._boosts:
            regulator = self.regulators[k]
            share, slope = tap_terms(regulator, state.taps[regulator.name], corrections.outputs.get(boost.output, 1.0))
            row += [self._place[boost.lift]] * 4
            column += [self._place[boost.lift], self._place[boost.output], self._size, first_step + k]
            value += [1.0, -share, -share, -slope]
        return np.array(row, np.intp), np.array(column, np.intp), np.array(value, float)


def _dense(row: Ints, column: Ints, value: Floats, height: int, width: int) -> Floats:
    return np.bincount(row * width + column, value, height * width).reshape(height, width).astype(float, copy=False)
