-- Applies journal entries and moves the cursor, all or nothing, if the cursor is where the caller saw it.
-- KEYS: cursor, withdrawn symbols. ARGV: old cursor, new cursor, stream length, then kind, key and JSON.

if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then
  return 0
end

local strings = {var = 'var', latest = 'var', book = 'book', live = 'live', session = 'session'}
expect(KEYS[2], 'set')
expect('rangerisk:feed', 'stream')
expect('rangerisk:alerts', 'stream')
for index = 4, #ARGV, 3 do
  if strings[ARGV[index]] then
    expect('rangerisk:' .. strings[ARGV[index]] .. ':' .. ARGV[index + 1], 'string')
  end
end

for index = 4, #ARGV, 3 do
  local kind, key, json = ARGV[index], ARGV[index + 1], ARGV[index + 2]
  if kind == 'var' or kind == 'latest' then
    set_unless_older('rangerisk:var:' .. key, json, revision)
    redis.call('SREM', KEYS[2], key)
    if kind == 'var' then
      redis.call('XADD', 'rangerisk:feed', 'MAXLEN', '~', ARGV[3], '*', 'data', json)
    end
  elseif kind == 'alert' then
    redis.call('XADD', 'rangerisk:alerts', 'MAXLEN', '~', ARGV[3], '*', 'data', json)
  elseif kind == 'book' then
    set_unless_older('rangerisk:book:' .. key, json, revision)
  elseif kind == 'live' then
    set_unless_older('rangerisk:live:' .. key, json, progress)
  elseif kind == 'session' then
    set_unless_older('rangerisk:session:' .. key, json)
  elseif kind == 'withdrawal' then
    redis.call('DEL', 'rangerisk:var:' .. key, 'rangerisk:live:' .. key)
    redis.call('SADD', KEYS[2], key)
  elseif kind == 'book_withdrawal' then
    redis.call('DEL', 'rangerisk:book:' .. key)
  end
end

redis.call('SET', KEYS[1], ARGV[2])
return 1
