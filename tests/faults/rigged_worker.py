"""The real worker, made to die or freeze at a chosen moment, or with a safety rule taken out.

STRIKE=kill:after:write_state    the signal, before or after, and a method of Checkpoint or Takeover
STRIKE=term:before:warm_up       SIGTERM, before that function of a starting worker
SABOTAGE=swap_order | shared_keys
"""

import os
import signal

from service.cli import main
from service.config import load
from service.worker import main as starting
from service.worker import partition
from service.worker.checkpoint import Checkpoint
from service.worker.takeover import Takeover


def arm_start(step):
    module = load if step == "load_config" else starting
    original = getattr(module, step)

    def striking(*arguments, **options):
        print(f"STRIKE term before {step}", flush=True)
        os.kill(os.getpid(), signal.SIGTERM)
        return original(*arguments, **options)

    setattr(module, step, striking)


def arm(action, when, step):
    owner = Takeover if step == "restore" else Checkpoint
    original, pending = getattr(owner, step), [{"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[action]]

    async def striking(self, *arguments):
        def strike(now):
            if now == when and pending and (owner is Takeover or self.size):
                print(f"STRIKE {action} {when} {step}", flush=True)
                os.kill(os.getpid(), pending.pop())

        strike("before")
        result = await original(self, *arguments)
        strike("after")
        return result

    setattr(owner, step, striking)


async def commit_first(self):
    await self.commit_offsets()
    await self.settle_outputs()
    await self.write_state()


if __name__ == "__main__":
    if (strike := os.environ.get("STRIKE", "")).startswith("term"):
        arm_start(strike.rpartition(":")[2])
    elif strike:
        arm(*strike.split(":"))
    if os.environ.get("SABOTAGE") == "swap_order":
        Checkpoint.run = commit_first
    if os.environ.get("SABOTAGE") == "shared_keys":
        partition.Partition._own_key = lambda self, key: key.encode() + b"\x1eall"
    main()
