-- Writes one partition's live records, unless a later owner of it has been here.
-- KEYS: epochs, withdrawn symbols. ARGV: partition, epoch, an epoch known to be void, and lines that
-- are in turn a symbol and its JSON.
-- Gives the epoch that Redis held before, or -1 if it had none.

expect(KEYS[1], 'hash')
expect(KEYS[2], 'set')
local held = tonumber(redis.call('HGET', KEYS[1], ARGV[1])) or -1
if held > tonumber(ARGV[2]) and held ~= tonumber(ARGV[3]) then
  return held
end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])

local lines, at, any_withdrawn = ARGV[4], 1, redis.call('EXISTS', KEYS[2]) == 1
while at < #lines do
  local middle = string.find(lines, '\n', at, true)
  local stop = string.find(lines, '\n', middle + 1, true)
  local symbol = string.sub(lines, at, middle - 1)
  if not any_withdrawn or redis.call('SISMEMBER', KEYS[2], symbol) == 0 then
    local key = 'rangerisk:live:' .. symbol
    set_unless_older(key, read(key), string.sub(lines, middle + 1, stop - 1), progress)
  end
  at = stop + 1
end
return held
