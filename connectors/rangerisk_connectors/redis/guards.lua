-- Shared by the scripts: a key's value is never replaced by an older one.

-- Redis does not undo a script that fails, so what cannot be repeated is checked before any write.
local function expect(key, wanted)
  local held = redis.call('TYPE', key).ok
  if held ~= wanted and held ~= 'none' then
    error({err = 'WRONGTYPE the key ' .. key .. ' holds a ' .. held .. ', not a ' .. wanted .. ': delete it'})
  end
end

local function field(json, name)
  return string.match(json, '"' .. name .. '":%s*"?([%w%-]+)')
end

-- Values are in order of session, then of a counter, if they have one.
local function set_unless_older(key, json, counter)
  local held = redis.pcall('GET', key)
  if type(held) == 'table' then
    expect(key, 'string') -- for a message that names the key
    error(held)
  elseif held then
    local old, new = field(held, 'session') or '', field(json, 'session')
    if old > new or (old == new and counter and counter(held) > counter(json)) then
      return
    end
  end
  redis.call('SET', key, json)
end

local function revision(json)
  return tonumber(field(json, 'revision')) or 0
end

-- A cancel takes one from the ticks, so it counts for two.
local function progress(json)
  local ticks, cancelled = tonumber(field(json, 'ticks')) or 0, tonumber(field(json, 'cancelled')) or 0
  return ticks + 2 * cancelled + (field(json, 'closed') == 'true' and 0.5 or 0)
end
