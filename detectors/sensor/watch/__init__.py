"""The four stages joined up, for a machine whose readings arrive one at a time."""
