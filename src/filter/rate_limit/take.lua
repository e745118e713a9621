-- Takes one token from the bucket at each key, or from none if one of the buckets is empty.
-- A bucket is stored as the time at which it will be full again, and expires at that time.
-- ARGV has two numbers for each key: the time to refill one token, and the time to refill the whole bucket.
-- Returns 0, or how long the client must wait. All times are in microseconds, by the store's clock.
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local full_at, wait = {}, 0
for i, key in ipairs(KEYS) do
  local interval, depth = tonumber(ARGV[2 * i - 1]), tonumber(ARGV[2 * i])
  full_at[i] = math.max(now, tonumber(redis.call('GET', key)) or 0) + interval
  wait = math.max(wait, full_at[i] - now - depth)
end
if wait == 0 then
  for i, key in ipairs(KEYS) do
    local milliseconds = math.ceil((full_at[i] - now) / 1000)
    redis.call('SET', key, string.format('%.0f', full_at[i]), 'PX', string.format('%.0f', milliseconds))
  end
end
return wait
