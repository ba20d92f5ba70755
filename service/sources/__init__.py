"""Other systems' messages to events: Telegraf JSON, Influx line protocol, Sparkplug JSON and CloudEvents."""
