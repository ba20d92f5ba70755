"""Asking before a request goes through."""

from typing import Any

from fastapi import HTTPException
from fastapi.encoders import jsonable_encoder


class Question(HTTPException):
    """Nothing was done. To say yes, send the request again with `fields` laid over its body, as the console does."""

    def __init__(self, question: str, **fields: Any) -> None:
        super().__init__(409, {"question": question, "fields": jsonable_encoder(fields)})
