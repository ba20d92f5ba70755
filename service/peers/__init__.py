"""The `bad_actor` and `class_rate` monitors.

A class's members live on different partitions, so no worker can judge it. It is judged as a pure function of its
members' events, period by period, from what was known at the end of each. Whoever has those events gets the same
alarms.
"""
