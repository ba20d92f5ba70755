"""What the live plant's work orders add up to."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1")
