"""The link: reliable streams over a bad line. Specified in docs/format-link.md.

Nothing here does I/O or reads a clock. Bytes and the time go into a Station, and bytes and its
next deadline come out. Start with station.py, then session.py. Lost data is sent again in
sender.py.
"""

from hamstream.link.packets import Role
from hamstream.link.session import Cause, Ending, Session
from hamstream.link.settings import Settings
from hamstream.link.station import Station
from hamstream.link.streams import Stream

__all__ = ["Cause", "Ending", "Role", "Session", "Settings", "Station", "Stream"]
