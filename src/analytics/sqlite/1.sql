-- `time` is in milliseconds since the epoch. A `realm` is `Kind/namespace`.
CREATE TABLE requests (
  time INTEGER NOT NULL, replica TEXT NOT NULL, realm TEXT NOT NULL, route TEXT NOT NULL, pool TEXT NOT NULL,
  backend TEXT NOT NULL, endpoint TEXT NOT NULL, method TEXT NOT NULL, host TEXT NOT NULL, path TEXT NOT NULL,
  status INTEGER NOT NULL, micros INTEGER NOT NULL, client TEXT NOT NULL, error TEXT NOT NULL, weight INTEGER NOT NULL
) STRICT;
CREATE INDEX requests_by_time ON requests (time);

-- The sums of `step` seconds from `start`: for each route, and for all together under the route `*`.
-- `latencies` holds, little-endian, a 16-bit bin and a 64-bit count for each bin that is not empty.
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

-- `changes` is JSON.
CREATE TABLE audit (
  id TEXT NOT NULL PRIMARY KEY, time INTEGER NOT NULL, action TEXT NOT NULL, kind TEXT NOT NULL,
  namespace TEXT NOT NULL, name TEXT NOT NULL, user TEXT NOT NULL, address TEXT NOT NULL, via TEXT NOT NULL,
  snapshot TEXT NOT NULL, changes TEXT NOT NULL
) STRICT;
CREATE INDEX audit_by_time ON audit (time);
