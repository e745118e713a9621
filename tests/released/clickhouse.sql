-- `time` is in milliseconds since the epoch. `bin` is as in src/telemetry/latencies.rs.
CREATE TABLE IF NOT EXISTS brolly_requests (
  time Int64 CODEC(Delta, ZSTD), replica LowCardinality(String), realm LowCardinality(String),
  route LowCardinality(String), pool LowCardinality(String), backend LowCardinality(String), endpoint String,
  method LowCardinality(String), host String, path String, status UInt16, micros UInt64, client String,
  error LowCardinality(String), weight UInt64,
  shift UInt8 MATERIALIZED bitCount(greatest(roundToExp2(micros), 16) - 1) - 4,
  bin UInt16 MATERIALIZED shift * 16 + bitShiftRight(micros, shift)
) ENGINE = MergeTree PARTITION BY intDiv(time, 86400000) ORDER BY time
TTL toDateTime(intDiv(time, 1000)) + INTERVAL {ttl} SECOND
SETTINGS non_replicated_deduplication_window = 1000
COMMENT 'schema 1';

-- Each replica writes each entry. The copy that knows most about the user stays.
CREATE TABLE IF NOT EXISTS brolly_audit (
  id String, time Int64, action LowCardinality(String), kind LowCardinality(String), namespace String, name String,
  user String, address String, via String, snapshot String,
  changes Array(Tuple(field String, old Nullable(String), new Nullable(String))),
  known UInt8 MATERIALIZED (user != '') + notEmpty(changes) * 2
) ENGINE = ReplacingMergeTree(known) ORDER BY id
TTL toDateTime(intDiv(time, 1000)) + INTERVAL {ttl} SECOND
COMMENT 'schema 1';
