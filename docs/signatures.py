"""Makes the reference show an operation as callers see it, and not as the function under it."""

from typing import Any

import griffe

from polars_seqmine.api.operation import OPERATIONS


class PublicSignatures(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.name in OPERATIONS and ".api." in func.path:
            func.parameters[0].annotation = "DataFrame | LazyFrame | ArrowStream"
            func.returns = "DataFrame | LazyFrame"
        if func.docstring:  # else all before the first colon of this section is taken for a type
            typed = f"Returns:\n    {func.returns}: "
            func.docstring.value = func.docstring.value.replace("Returns:\n    ", typed)
