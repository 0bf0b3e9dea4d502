"""Recognise hand gestures from surface EMG, and know when not to act."""

__version__ = "0.1.0"
