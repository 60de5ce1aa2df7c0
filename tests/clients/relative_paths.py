"""A schemathesis hook that keeps generated paths inside the server's working directory."""

from typing import Any, cast

import schemathesis


def without_slashes(value: object) -> object:
    if isinstance(value, str):
        return value.replace("/", "_")
    if isinstance(value, bytes):
        # In raw JSON, an escape could spell a slash.
        return value.replace(b"/", b"_").replace(b"\\", b"_")
    if isinstance(value, list):
        return [without_slashes(item) for item in value]
    if isinstance(value, dict):
        return {key: without_slashes(item) for key, item in value.items()}
    return value


@schemathesis.hook
def before_call(context: object, case: "schemathesis.Case[Any]", kwargs: object) -> None:
    case.body = cast("Any", without_slashes(case.body))
