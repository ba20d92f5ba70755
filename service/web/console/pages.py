"""The small pages: delivery, signing in, and the assets."""

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse

from service.pages.rendering import assets
from service.web import operating
from service.web.console.frame import PageRoute, page
from service.web.context import Service, Who

router = APIRouter(route_class=PageRoute)


@router.get("/delivery")
def delivery(request: Request, service: Service) -> HTMLResponse:
    return page(request, "delivery.html", outbox=operating.get_outbox(service))


@router.get("/sign-in")
def sign_in(request: Request, who: Who) -> Response:
    """A browser asks for a password again only when it is refused."""
    if who.may_operate:
        return RedirectResponse("./")
    refusal = page(
        request, "problem.html", 401, problem="sign in with your name, and the operating token as password"
    )
    refusal.headers["WWW-Authenticate"] = 'Basic realm="Forewarn"'
    return refusal


@router.get("/static/{name}")
def static(name: str) -> FileResponse:
    if name not in assets():
        raise HTTPException(404, "no such file")
    return FileResponse(
        assets()[name], headers={"Cache-Control": "max-age=3600" if name == "plotly.js" else "no-cache"}
    )
