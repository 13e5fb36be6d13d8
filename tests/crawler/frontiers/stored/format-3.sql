-- A crawl as format 3 stores it. Every later release must open this; never change it.
BEGIN IMMEDIATE;
PRAGMA application_id = 1868722021;
PRAGMA user_version = 3;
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
CREATE TABLE keys (
    chain TEXT NOT NULL, key NOT NULL, count INTEGER, PRIMARY KEY (chain, key)
) WITHOUT ROWID;
COMMIT;
INSERT INTO pages VALUES (NULL, 'http://a/new', 'http://a', 0, 0, '{"depth": 2, "via": ["http://a/old"]}');
INSERT INTO pages VALUES (NULL, 'http://a/leased', 'http://a', 1, 0, '{}');
INSERT INTO pages VALUES (NULL, 'http://a/later', 'http://a', 2, 1000.5, '{"attempts": 1, "reason": "503"}');
INSERT INTO pages VALUES (NULL, 'http://a/done', 'http://a', 3, 1000.5, '{"etag": "e", "last_modified": "m"}');
INSERT INTO pages VALUES (NULL, 'http://a/failed', 'http://a', 4, 1000.5, '{"reason": "404", "notes": {"from_start": true, "chain": "c", "step": 2, "cause": "gone", "resource": "users", "parent": "[1, {\"id\": 1}]", "owner": "o", "asked": "7", "began": 1000.5, "is_promised": true}}');
INSERT INTO pages VALUES (NULL, 'http://a/stale', 'http://a', 5, 1000.5, '{"etag": "s", "remembered": "[\"r\", [\"/x\"], [], {\"is_whole\": true}]"}');
INSERT INTO texts VALUES ('round', '{"format": 3, "number": 2, "began": 1000.5, "is_mixed": false, "resources": {"users": {"epoch": null, "is_full": false, "complete": 900.5, "rules": {}}}}');
INSERT INTO texts VALUES ('ended', '900.5');
INSERT INTO texts VALUES ('resource users', '{"round": 900.5, "troubles": 0, "complete": 900.5, "last_complete": 901.5, "terms": "t", "full": 900.5}');
INSERT INTO texts VALUES ('chain users o', '{"start": "http://a/users", "mark": 7, "round": 1000.5, "mark_before": 7, "asked": 7, "high": 9, "step": 1, "total": 5, "count": 2, "is_cut": false, "has_joined": false}');
INSERT INTO texts VALUES ('shape users', '{"t": ["array 0"]}');
INSERT INTO texts VALUES ('matched users', '{"t": {"emit 0": 1000.5}}');
INSERT INTO texts VALUES ('output users l', '{"identity": "i", "serial": 4}');
INSERT INTO keys VALUES ('o', 0, 2), ('o', 'k1', NULL), ('o', 'k2', NULL);
