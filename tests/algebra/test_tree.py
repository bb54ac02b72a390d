import dask
import dask.array as da
import pytest
from dask.core import get_dependencies
from dask.task_spec import DataNode
from dask.utils import key_split

from tvideo import algebra
from tvideo.algebra.tree import sum_tree


@pytest.mark.parametrize(("count", "levels"), [(1, 1), (4, 1), (5, 2), (64, 3), (65, 4)])
def test_terms_are_added_in_order_at_logarithmic_depth(count, levels):
    leaves = {f"leaf-{n}": DataNode(f"leaf-{n}", (n,)) for n in range(count)}
    tree, root = sum_tree(list(leaves), "0")

    def depth(key):
        return 1 + max(map(depth, get_dependencies(tree | leaves, key))) if key in tree else 0

    assert dask.threaded.get(tree | leaves, root) == tuple(range(count))
    assert depth(root) == levels


def test_the_toolbox_names_its_tasks():
    a = da.ones((4, 4, 3), chunks=2)
    names = set(map(key_split, algebra.norm(algebra.tprod(a, a)).dask))
    assert {"mode-fft", "slice-product", "partial-sum", "tree-sum"} <= names
