"""forewarn demo"""

import tempfile

from service.cli import options
from service.cli.listening import address_of, listen


def demo(port: options.Port = None, host: options.Host = None, no_auth: options.NoAuth = False) -> None:
    """Watch a simulated plant with planted faults. Needs no broker, and keeps nothing."""
    from service.config.load import load_config

    settings = load_config(port=port, host=host, no_auth=no_auth or None).service
    listener = listen(settings, settings.port)
    print("Starting Forewarn. The first start compiles its numerical code, which takes a while.", flush=True)

    from service.cli.demo_plant import demo_config, feed
    from service.web import server

    with tempfile.TemporaryDirectory(prefix="forewarn-demo-") as folder:
        config = demo_config(settings, folder)
        with server.open_service(config) as context:
            server.serve(context, listener, lambda stop: feed(context, address_of(listener), stop))
