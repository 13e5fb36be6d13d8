# twistd -n --pidfile=crawl.pid -y examples/crawl.tac, beside twistd -n oboe-testserver
from twisted.application.service import Application

from twisted_oboe.crawler import CrawlerService, JSONLinesSink

application = Application("crawl")

crawler = CrawlerService(
    start=["http://127.0.0.1:4567/db"],
    follow=["!.data.*.url"],
    emit=["!{id name}"],
    sink=JSONLinesSink("people.jsonl"),
    state="people.jsonl.sqlite",
    rate=50,
    revisit=3600,
)
crawler.setServiceParent(application)
