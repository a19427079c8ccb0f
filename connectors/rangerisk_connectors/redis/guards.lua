-- Shared by the scripts: a key's value is never replaced by an older one.

-- Redis does not undo a script that fails, so what cannot be repeated is checked before any write.
local function expect(key, wanted)
  local held = redis.call('TYPE', key).ok
  if held ~= wanted and held ~= 'none' then
    error({err = 'WRONGTYPE the key ' .. key .. ' holds a ' .. held .. ', not a ' .. wanted .. ': delete it'})
  end
end

-- A plain search is many times faster than a pattern's.
local function field(json, quoted_name)
  local _, last = string.find(json, quoted_name, 1, true)
  return last and string.match(json, '^%s*"?([%w%-]+)', last + 1)
end

-- Values are in order of session, then of a counter, if they have one.
local function is_older(json, held, counter)
  local old, new = field(held, '"session":') or '', field(json, '"session":')
  return old > new or (old == new and counter and counter(held) > counter(json))
end

local function read(key)
  local held = redis.pcall('GET', key)
  if type(held) == 'table' then
    expect(key, 'string') -- for a message that names the key
    error(held)
  end
  return held
end

-- Gives what the key then holds.
local function set_unless_older(key, held, json, counter)
  if held and is_older(json, held, counter) then
    return held
  end
  redis.call('SET', key, json)
  return json
end

local function revision(json)
  return tonumber(field(json, '"revision":')) or 0
end

-- A cancel takes one from the ticks, so it counts for two.
local function progress(json)
  local ticks, cancelled = tonumber(field(json, '"ticks":')) or 0, tonumber(field(json, '"cancelled":')) or 0
  return ticks + 2 * cancelled + (field(json, '"closed":') == 'true' and 0.5 or 0)
end
