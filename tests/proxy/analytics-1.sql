-- A file as schema 1 has it, with its times moved to the present. Every later Brolly must open it, so never change it.
PRAGMA journal_mode = WAL;
PRAGMA application_id = 1651666041;
PRAGMA user_version = 1;
CREATE TABLE requests (
  time INTEGER NOT NULL, replica TEXT NOT NULL, realm TEXT NOT NULL, route TEXT NOT NULL, pool TEXT NOT NULL,
  backend TEXT NOT NULL, endpoint TEXT NOT NULL, method TEXT NOT NULL, host TEXT NOT NULL, path TEXT NOT NULL,
  status INTEGER NOT NULL, micros INTEGER NOT NULL, client TEXT NOT NULL, error TEXT NOT NULL, weight INTEGER NOT NULL
) STRICT;
CREATE INDEX requests_by_time ON requests (time);
CREATE TABLE traffic (
  step INTEGER NOT NULL, start INTEGER NOT NULL, route TEXT NOT NULL, realm TEXT NOT NULL,
  requests INTEGER NOT NULL, client_errors INTEGER NOT NULL, errors INTEGER NOT NULL, latencies BLOB NOT NULL,
  PRIMARY KEY (step, start, route)
) STRICT, WITHOUT ROWID;
CREATE TABLE failures (
  step INTEGER NOT NULL, start INTEGER NOT NULL, route TEXT NOT NULL, method TEXT NOT NULL, path TEXT NOT NULL,
  status INTEGER NOT NULL, error TEXT NOT NULL, realm TEXT NOT NULL, requests INTEGER NOT NULL,
  PRIMARY KEY (step, start, route, method, path, status, error)
) STRICT, WITHOUT ROWID;
CREATE TABLE audit (
  id TEXT NOT NULL PRIMARY KEY, time INTEGER NOT NULL, action TEXT NOT NULL, kind TEXT NOT NULL,
  namespace TEXT NOT NULL, name TEXT NOT NULL, user TEXT NOT NULL, address TEXT NOT NULL, via TEXT NOT NULL,
  snapshot TEXT NOT NULL, changes TEXT NOT NULL
) STRICT;
CREATE INDEX audit_by_time ON audit (time);

INSERT INTO requests VALUES (unixepoch() * 1000, 'brolly-0', 'Route/shop', 'shop/web', 'shop/web', 'shop/web',
  '10.0.0.7:80', 'GET', 'shop.example.com', '/cart', 502, 1000, '192.0.2.1', 'reset', 7);
INSERT INTO traffic SELECT step, unixepoch() / step * step, route, realm, 7, 0, 7, x'6f000700000000000000'
  FROM (SELECT 60 AS step UNION SELECT 3600), (SELECT 'shop/web' AS route, 'Route/shop' AS realm UNION SELECT '*', '');
INSERT INTO failures SELECT step, unixepoch() / step * step, 'shop/web', 'GET', '/cart', 502, 'reset', 'Route/shop', 7
  FROM (SELECT 60 AS step UNION SELECT 3600);
INSERT INTO audit VALUES
  ('a', unixepoch() * 1000, 'Updated', 'Route', 'shop', 'web', 'ops', '192.0.2.1', 'brolly-api', '0123456789abcdef',
    '[{"field": "spec.priority", "old": "100", "new": "5"}]'),
  ('b', 1000, 'Deleted', 'Route', 'shop', 'ancient', '', '', '', '0123456789abcdef', '[]');
