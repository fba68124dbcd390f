"""Makes the reference show each docstring as `help()` does, with the list of its arguments."""

import functools
import importlib
import inspect
from typing import Any

import griffe


class PublicDocstrings(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        # Griffe reads the function under the decorator, whose docstring lacks the arguments.
        names = func.path.removeprefix(f"{func.module.path}.").split(".")
        module = importlib.import_module(func.module.path)
        public = functools.reduce(lambda owner, name: getattr(owner, name, None), names, module)
        if func.docstring is None:
            return
        text = inspect.cleandoc(public.__doc__ or "") if public else func.docstring.value
        if "FrameT" in str(func.returns):
            func.returns = "DataFrame | LazyFrame"
        # Without a type here, all before the section's first colon is taken for one.
        func.docstring.value = text.replace("Returns:\n    ", f"Returns:\n    {func.returns}: ")
