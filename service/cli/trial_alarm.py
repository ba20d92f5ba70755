"""forewarn test-alarm"""

import time
from typing import Annotated

from typer import Option

from service.cli import options
from service.errors import ForewarnError, InputError


def send_test_alarm(
    config: options.ConfigFile = None,
    target: Annotated[str | None, Option(metavar="NAME", help="Only this target.")] = None,
) -> None:
    """Open and then resolve a test alarm at each configured target, whatever its routing."""
    from service.config.load import load_config
    from service.delivery.sender import carrier_for
    from service.delivery.trial import trial_alarms

    loaded = load_config(config)
    targets = [item for item in loaded.targets if target in (None, item.name)]
    if not targets:
        raise InputError(f"the configuration has no {f'target {target}' if target else '[[targets]]'}")
    address, now, failed = (
        loaded.service.public_url or f"http://{loaded.service.host}:{loaded.service.port}",
        time.time(),
        0,
    )
    opened, resolved = trial_alarms(str(now))
    for item in targets:
        carrier = carrier_for(item, address)
        failure = carrier.deliver(opened, now, now) or carrier.deliver(
            resolved, now, time.time(), [(opened, now)]
        )
        print(f"{item.name}: {failure.error if failure else 'opened and resolved'}")
        failed += failure is not None
    if failed:
        raise ForewarnError(f"{failed} of {len(targets)} targets did not take the test alarm")
