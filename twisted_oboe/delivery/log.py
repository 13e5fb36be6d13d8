"""Where failures go that have nobody to be given to."""

from twisted.logger import Logger

log = Logger(namespace="twisted_oboe")
