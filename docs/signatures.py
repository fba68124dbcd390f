"""Makes the reference show a function as callers see it, and not as the one under it."""

import importlib
import inspect
import re
from typing import Any

import griffe


def _shown(annotation: object) -> str:
    return re.sub(r"\b[a-z_][\w.]*\.(?=\w)", "", inspect.formatannotation(annotation))


class PublicSignatures(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        names = func.path.removeprefix(f"{func.module.path}.").split(".")
        public = importlib.import_module(func.module.path)
        for name in names:
            public = getattr(public, name, None)
        if signature := getattr(public, "__signature__", None):
            func.returns = _shown(signature.return_annotation)
            func.parameters = griffe.Parameters(
                *(
                    griffe.Parameter(
                        own.name,
                        annotation=None if own.annotation is own.empty else _shown(own.annotation),
                        kind=griffe.ParameterKind[own.kind.name.lower()],
                        default=None if own.default is own.empty else repr(own.default),
                    )
                    for own in signature.parameters.values()
                )
            )
        if func.docstring:  # else all before the first colon of this section is taken for a type
            typed = f"Returns:\n    {func.returns}: "
            func.docstring.value = func.docstring.value.replace("Returns:\n    ", typed)
