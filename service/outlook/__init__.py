"""A class judged by its readings: `failure_risk`, `unlike_siblings`, and which drifts are shared or only ageing.

Like `service.peers`, it is a pure function of the members' events. It sees readings only as a summary of each period.
"""
