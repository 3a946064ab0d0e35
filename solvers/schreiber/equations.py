"""One epoch's normal equations, with all that belongs to that epoch alone eliminated.

Satellite clocks go by Schreiber's theorem, as the weighted mean over the stations. Receiver
clocks and the delays along each path go by a Schur complement, which is the same thing.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from decoders.records import Array, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import membership, run_starts
from solvers.algebra.normals import Contribution

_RIDGE = 1e-10  # one receiver clock of each signal is a datum, which this settles


@immutable
class Observations:
    """misclosure = lasting @ parameters + fleeting @ delays + two clocks + noise."""

    names: Sequence[Hashable]
    lasting: Array
    fleeting: Array  # scaled so that each delay has a prior of 0 ± 1
    misclosure: Array
    satellite: Ints  # rows with the same value share a clock, and are adjacent
    receiver: Ints  # rows with the same value share a clock


@immutable
class Reduced:
    contribution: Contribution
    rows: Array  # [lasting, misclosure], less what the eliminated unknowns explain of them
    checkability: Array  # redundancy numbers, were the lasting parameters known

    @compiled
    def residuals(self, values: Array) -> Array:
        return self.rows[:, -1] - self.rows[:, :-1] @ values


@compiled
def reduce_epoch(observations: Observations, weights: Array) -> Reduced:
    receiver, satellite = observations.receiver, observations.satellite
    clocks = membership(receiver)[0].T
    clock_weights = weights @ clocks
    # A clock's bulk goes first: at 10⁵ m it would swamp millimetres through the ridge.
    misclosure = observations.misclosure
    misclosure = misclosure - clocks @ (weights * misclosure @ clocks / clock_weights)
    rows = np.column_stack([observations.fleeting, clocks, observations.lasting, misclosure])

    owner = run_starts(satellite).cumsum() - 1
    share = weights / np.bincount(owner, weights, 0)[owner]
    rows -= (membership(owner)[0] * share @ rows).take(owner, 0)

    delays = observations.fleeting.shape[1]
    gone = delays + len(clock_weights)
    fleeting, lasting = rows[:, :gone], rows[:, gone:]
    weighted = fleeting.T * weights
    normals = weighted @ fleeting
    normals += np.diag(np.concatenate([np.ones(delays), _RIDGE * clock_weights]))
    gain = np.linalg.solve(normals, weighted)
    explained = gain @ lasting
    left = lasting - fleeting @ explained
    moments = left.T * weights @ left + explained[:delays].T @ explained[:delays]
    checkability = 1 - share - np.vecdot(fleeting, gain.T)
    count = int(np.rint(checkability.sum() + (gain[:delays] * fleeting.T[:delays]).sum()))
    return Reduced(Contribution(observations.names, moments, count), left, checkability)
