"""What a route may ask for: the service, and who is calling."""

from typing import Annotated

from fastapi import Depends, Request

from service.jobs.context import Context
from service.web.guard import Visitor


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Service = Annotated[Context, Depends(_context)]


async def _visitor(request: Request) -> Visitor:
    visitor: Visitor = request.state.visitor
    return visitor


Who = Annotated[Visitor, Depends(_visitor)]
