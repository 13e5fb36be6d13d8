-- A crawl as format 2 stores it. Every later release must open this; never change it.
BEGIN IMMEDIATE;
PRAGMA application_id = 1868722021;
PRAGMA user_version = 2;
CREATE TABLE pages (
    id INTEGER PRIMARY KEY, url TEXT NOT NULL UNIQUE, origin TEXT NOT NULL,
    state INTEGER NOT NULL, at REAL NOT NULL, details TEXT NOT NULL
);
CREATE INDEX queue ON pages (state, origin, at);
CREATE TABLE holds (origin TEXT PRIMARY KEY, until REAL NOT NULL);
CREATE TABLE counts (state INTEGER PRIMARY KEY, pages INTEGER NOT NULL);
INSERT INTO counts VALUES (0, 0), (1, 0), (2, 0), (3, 0), (4, 0);
CREATE TRIGGER added AFTER INSERT ON pages BEGIN
    UPDATE counts SET pages = pages + 1 WHERE state = new.state;
END;
CREATE TRIGGER moved AFTER UPDATE OF state ON pages BEGIN
    UPDATE counts SET pages = pages - 1 WHERE state = old.state;
    UPDATE counts SET pages = pages + 1 WHERE state = new.state;
END;
CREATE TABLE texts (name TEXT PRIMARY KEY, text TEXT NOT NULL);
COMMIT;
INSERT INTO pages VALUES (NULL, 'http://a/new', 'http://a', 0, 0, '{"depth": 2, "via": ["http://a/old"]}');
INSERT INTO pages VALUES (NULL, 'http://a/leased', 'http://a', 1, 0, '{}');
INSERT INTO pages VALUES (NULL, 'http://a/later', 'http://a', 2, 1000.5, '{"attempts": 1, "reason": "503"}');
INSERT INTO pages VALUES (NULL, 'http://a/done', 'http://a', 3, 1000.5, '{"etag": "e", "last_modified": "m"}');
INSERT INTO pages VALUES (NULL, 'http://a/failed', 'http://a', 4, 1000.5, '{"reason": "404", "notes": {"from_start": true, "chain": "c", "step": 2, "cause": "gone"}}');
INSERT INTO pages VALUES (NULL, 'http://a/stale', 'http://a', 5, 1000.5, '{"etag": "s", "remembered": "[\"r\", [\"/x\"], []]"}');
INSERT INTO texts VALUES ('round', '{"number": 2, "began": 1000.5, "since": 7, "rules": {}}');
