-- Applies journal entries and moves the cursor, all or nothing, if the cursor is where the caller saw it.
-- KEYS: cursor, withdrawn symbols. ARGV: old cursor, new cursor, stream length, and the entries. Each is its
-- kind, the lengths of its key and its JSON, all followed by spaces, and then that key and JSON.

if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then
  return 0
end

local prefixes = {
  var = 'rangerisk:var:', latest = 'rangerisk:var:', book = 'rangerisk:book:',
  live = 'rangerisk:live:', session = 'rangerisk:session:',
}
local counters = {var = revision, latest = revision, book = revision, live = progress}
expect(KEYS[2], 'set')
expect('rangerisk:feed', 'stream')
expect('rangerisk:alerts', 'stream')

local text, at, entries, held = ARGV[4], 1, {}, {}
while at <= #text do
  local kind, key_length, json_length, start = string.match(text, '^(%S+) (%d+) (%d+) ()', at)
  local middle = start + key_length
  at = middle + json_length
  local name = string.sub(text, start, middle - 1)
  local key = prefixes[kind] and prefixes[kind] .. name
  entries[#entries + 1] = {kind, name, string.sub(text, middle, at - 1), key}
  if key then
    held[key] = read(key)
  end
end

local function delete(key)
  redis.call('DEL', key)
  held[key] = false
end

local any_withdrawn = redis.call('EXISTS', KEYS[2]) == 1
for _, entry in ipairs(entries) do
  local kind, name, json, key = entry[1], entry[2], entry[3], entry[4]
  if key then
    held[key] = set_unless_older(key, held[key], json, counters[kind])
  end
  if any_withdrawn and (kind == 'var' or kind == 'latest') then
    redis.call('SREM', KEYS[2], name)
  end
  if kind == 'var' then
    redis.call('XADD', 'rangerisk:feed', 'MAXLEN', '~', ARGV[3], '*', 'data', json)
  elseif kind == 'alert' then
    redis.call('XADD', 'rangerisk:alerts', 'MAXLEN', '~', ARGV[3], '*', 'data', json)
  elseif kind == 'withdrawal' then
    delete(prefixes.var .. name)
    delete(prefixes.live .. name)
    redis.call('SADD', KEYS[2], name)
    any_withdrawn = true
  elseif kind == 'book_withdrawal' then
    delete(prefixes.book .. name)
  end
end

redis.call('SET', KEYS[1], ARGV[2])
return 1
