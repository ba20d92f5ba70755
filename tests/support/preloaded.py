"""What every fork starts with."""

import gc

import service.cli
import service.web.server
import service.worker.main

service.worker.main.warm_up()
gc.freeze()
