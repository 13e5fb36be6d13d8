"""The subcommands that twisted-oboe adds to twistd and twist."""

from twisted.application.service import ServiceMaker

testserver = ServiceMaker(
    "twisted-oboe test server",
    "twisted_oboe.testing.service",
    "Serve slow, large and faulty JSON for tests.",
    "oboe-testserver",
)

crawl = ServiceMaker(
    "twisted-oboe crawler",
    "twisted_oboe.crawler.command",
    "Follow links out of JSON responses, and write their records to a file.",
    "oboe-crawl",
)
