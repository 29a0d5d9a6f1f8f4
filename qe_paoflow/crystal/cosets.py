"""The mean over a group in a few steps: 48 operations take 6 in place of 47."""

import numpy as np

from qe_paoflow.support.arrays import Boolean, Integer


def multiplication_table(rotations: Integer, *signs: Boolean) -> Integer:
    """[a, b], the operation that is b and then a, or -1. Each of `signs` [op] is a flag that two operations cancel."""
    flags = sum(sign.astype(np.int64) << n for n, sign in enumerate(signs))
    keys = np.column_stack([rotations.reshape(-1, 9), flags]).astype(np.int64)
    count, number = len(keys), {key.tobytes(): op for op, key in enumerate(keys)}
    products = np.dstack([(rotations[:, None] @ rotations).reshape(count, count, 9), keys[:, None, 9] ^ keys[:, 9]])
    rows = products.astype(np.int64).reshape(-1, 10)
    return np.array([number.get(row.tobytes(), -1) for row in rows]).reshape(count, count)


def coset_steps(table: Integer, members: Boolean) -> list[list[int]]:
    """Lists of operations. To average with each list and the identity in turn is to average over all `members` [op].

    For a subgroup H of K, the mean over K is the mean over one operation of each coset g H, after the mean over H.
    """
    ops = np.flatnonzero(members)
    own = table[np.ix_(ops, ops)]
    identity = ops[own.diagonal() == ops][:1].tolist()
    if not np.array_equal(np.sort(own), np.broadcast_to(ops, own.shape)):  # no group, as at the edge of a tolerance
        return [[op for op in ops.tolist() if op not in identity]]
    subgroup, steps = identity, []
    while len(subgroup) < len(ops):
        larger = min((generated(table, [*subgroup, op]) for op in ops.tolist() if op not in subgroup), key=len)
        leaders = set(table[np.ix_(larger, subgroup)].min(axis=1).tolist()) - set(subgroup)
        subgroup = larger
        steps.append(sorted(leaders))
    return steps


def generated(table: Integer, ops: list[int]) -> list[int]:
    """The smallest group that has `ops`, of which one is the identity."""
    while len(products := np.flatnonzero(np.bincount(table[ops][:, ops].ravel()))) > len(ops):
        ops = products.tolist()
    return ops
