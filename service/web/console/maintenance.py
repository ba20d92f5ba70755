"""The Maintenance page."""

from fastapi import APIRouter

from service.web.console.frame import PageRoute

router = APIRouter(route_class=PageRoute)
