"""The key `orders`: a list, a range, or a selection by the sizes of the spaces."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from wlsrun.config.fields import (
    BaseSpec,
    ensure_list,
    make_choice_validator,
    make_integer_validator,
    parse_bounded_integer,
    parse_spec,
)
from wlsrun.core import MAX_SPACE_SIZE
from wlsrun.errors import InputError, attach_key_path

SpaceOrder = Annotated[int, make_integer_validator(0, MAX_SPACE_SIZE)]
_SpaceSize = Annotated[int, make_integer_validator(1, MAX_SPACE_SIZE)]


class _OrderRange(BaseSpec):
    start: SpaceOrder = Field(1, alias="from")
    to: SpaceOrder
    step: _SpaceSize = 1


class OrdersBySize(BaseSpec):
    """Up to `count` orders whose spaces have at most `max_n` functions, spaced evenly in size."""

    max_n: _SpaceSize
    count: _SpaceSize | None = None  # by default, one order for each size
    spacing: Annotated[str, make_choice_validator(("linear", "log"))] = "linear"

    def select_orders(self, sizes: Mapping[int, int]) -> dict[int, int]:
        """Return the size of each selected order, given the `sizes` of all candidate orders.

        Of several orders with the same size, the highest is used.
        """
        order_by_size = {n: k for k, n in sizes.items() if n <= self.max_n}
        if not order_by_size or max(order_by_size) == 1 < self.max_n:
            raise InputError(f"no order above 0 has at most {self.max_n} functions. Raise max_n.")
        unique_sizes = np.array(sorted(order_by_size))
        unique_sizes = unique_sizes[unique_sizes > 1] if unique_sizes[-1] > 1 else unique_sizes
        count = min(self.count or len(unique_sizes), len(unique_sizes))
        scaled = np.log(unique_sizes) if self.spacing == "log" else unique_sizes
        selected = [len(unique_sizes) - 1]
        # Descend in equal steps, leaving a size for each remaining selection.
        for remaining in range(count - 1, 0, -1):
            target = scaled[0] + (scaled[selected[-1]] - scaled[0]) * (remaining - 1) / remaining
            candidates = scaled[remaining - 1 : selected[-1]]
            offset = int(np.abs(candidates - target).argmin())
            selected.append(remaining - 1 + offset)
        return dict(sorted((order_by_size[n], n) for n in unique_sizes[selected].tolist()))


def expand_orders(value: Any) -> list[Any]:
    """Return the unvalidated orders of a single value, a list or a `{from, to, step}` mapping."""
    if not isinstance(value, dict):
        return ensure_list(value)
    order_range = parse_spec(_OrderRange, value)
    return list(range(order_range.start, order_range.to + 1, order_range.step))


def parse_orders(value: Any) -> tuple[int, ...] | OrdersBySize | None:
    """Parse the key `orders`. Listed orders are returned sorted and without duplicates."""
    if value is None:
        return None
    if isinstance(value, dict) and set(value) & set(OrdersBySize.model_fields):
        return parse_spec(OrdersBySize, value)
    orders = set()
    for i, order in enumerate(expand_orders(value)):
        with attach_key_path(i):
            orders.add(parse_bounded_integer(order, 0, MAX_SPACE_SIZE))
    if not orders:
        raise InputError("there are no orders. List some, or make 'from' at most 'to'.")
    return tuple(sorted(orders))
