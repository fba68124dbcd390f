"""A sort for the few keys of one search node."""

from polars_seqmine.kernels.jit import Int64s, inner


@inner
def sort(keys: Int64s) -> None:
    """Shell sort, which compiles in a fraction of the time that `np.sort` takes."""
    gap = 1
    while gap < len(keys) // 3:
        gap = 3 * gap + 1
    while gap:
        for last in range(gap, len(keys)):
            key, hole = keys[last], last
            while hole >= gap and keys[hole - gap] > key:
                keys[hole] = keys[hole - gap]
                hole -= gap
            keys[hole] = key
        gap //= 3
