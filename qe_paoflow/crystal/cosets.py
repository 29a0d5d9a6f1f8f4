"""The mean over a group in a few steps. For the 48 operations of a cube it takes 6 products in place of 47."""

import numpy as np

from qe_paoflow.support.arrays import Boolean, Integer


def multiplication_table(rotations: Integer, *flags: Boolean) -> Integer:
    """Return the table [a, b] of the index of the product "b and then a", or -1 where the list does not have it.

    `rotations` are [op, 3, 3]. Each of `flags` [op] marks the operations that include something which cancels when it
    is done twice, such as time reversal.
    """
    count = len(rotations)
    bits = np.zeros(count, np.int64)
    for place, flag in enumerate(flags):
        bits |= flag.astype(np.int64) << place
    # An operation is known by its nine matrix elements and its bits. In a product the bits combine by exclusive or.
    keys = np.column_stack([rotations.reshape(count, 9), bits]).astype(np.int64)
    index_of_key = {key.tobytes(): op for op, key in enumerate(keys)}
    product_matrices = (rotations[:, None] @ rotations).reshape(count * count, 9)
    product_bits = (bits[:, None] ^ bits).ravel()
    product_keys = np.column_stack([product_matrices, product_bits]).astype(np.int64)
    return np.array([index_of_key.get(key.tobytes(), -1) for key in product_keys]).reshape(count, count)


def coset_steps(table: Integer, members: Boolean) -> list[list[int]]:
    """Return lists of operations, such that averaging over each list and the identity in turn averages over a group.

    The group is that of the `members` [op], and `table` is the multiplication table. For a subgroup H of K, the mean
    over K is the mean over H, followed by the mean over one operation g of each coset g H. So the lists climb a chain
    of subgroups, from the identity to the whole group.
    """
    ops = np.flatnonzero(members)
    products = table[np.ix_(ops, ops)]
    subgroup = ops[products.diagonal() == ops][:1].tolist()  # the identity, which is its own square
    is_group = np.array_equal(np.sort(products), np.broadcast_to(ops, products.shape))
    if not is_group:  # as at the edge of a tolerance
        return [[op for op in ops.tolist() if op not in subgroup]]
    steps = []
    while len(subgroup) < len(ops):
        larger_groups = (_generate_group(table, [*subgroup, op]) for op in ops.tolist() if op not in subgroup)
        next_group = min(larger_groups, key=len)
        first_of_each_coset = set(table[np.ix_(next_group, subgroup)].min(axis=1).tolist())
        steps.append(sorted(first_of_each_coset - set(subgroup)))
        subgroup = next_group
    return steps


def _generate_group(table: Integer, ops: list[int]) -> list[int]:
    """Return the smallest group that has these operations, of which one must be the identity."""
    while True:
        products = np.flatnonzero(np.bincount(table[ops][:, ops].ravel())).tolist()
        if len(products) <= len(ops):
            return ops
        ops = products
