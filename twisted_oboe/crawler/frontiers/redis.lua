-- A crawl's state in Redis. Each call is one operation, and atomic.
--
--   NAME:meta             hash: format, and how many pages have been started
--   NAME:pages            hash: every URL that has been seen -> its details
--   NAME:texts            hash: what the crawlers share of rounds
--   NAME:keys             hash: CHAIN -> how many keys it has had in the round, and CHAIN:KEY -> 1
--   NAME:origins          set
--   NAME:holds            hash: origin -> the time before which none of its pages is taken
--   NAME:new:ORIGIN       stream of URLs that were never taken before
--   NAME:again:ORIGIN     stream of URLs that are being taken again
--   NAME:later:ORIGIN     sorted set: URL -> when it is due
--   NAME:done:ORIGIN      sorted set: URL -> when it ended; NAME:failed:ORIGIN likewise
--   NAME:stale-done:ORIGIN, NAME:stale-failed:ORIGIN    those two, from earlier rounds
--
-- A lease is a pending entry of a stream's consumer group, and a consumer's name ends with how long
-- its leases last. Times are the server's, in ms. Format 1 lacks the texts and the stale pages,
-- and format 2 the keys.

-- Some versions of Redis would write a number such as 1e9 with an exponent, and then refuse it.
local function call(...)
  local words = {...}
  for i, word in ipairs(words) do
    if type(word) == 'number' then
      words[i] = string.format(word == math.floor(word) and '%.0f' or '%.3f', word)
    end
  end
  return redis.call(unpack(words))
end

local name, format, consumer, operation = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local argument = cjson.decode(ARGV[5])
local GROUP, POLL = 'crawlers', 100
local clock = call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000

local function key(kind, origin)
  return name .. ':' .. kind .. (origin and ':' .. origin or '')
end

local function owns(stream, id)
  return #call('XPENDING', stream, GROUP, id, id, 1, consumer) > 0
end

local function held_until(origin)
  return tonumber(call('HGET', key('holds'), origin)) or 0
end

local function hold(origin, delay)
  call('HSET', key('holds'), origin, math.max(held_until(origin), now + delay))
end

-- A holder from format 1 has not said, and is taken to agree with us.
local function lease_of(holder)
  return tonumber(holder:match(':(%d+)$') or consumer:match(':(%d+)$'))
end

local function holders(stream)
  return call('XPENDING', stream, GROUP)[4] or {}
end

local function lapsed(stream, holder, count)
  return call('XPENDING', stream, GROUP, 'IDLE', lease_of(holder), '-', '+', count, holder)
end

local function read(stream, count)
  local reply = call('XREADGROUP', 'GROUP', GROUP, consumer, 'COUNT', count,
                           'STREAMS', stream, '>')
  return reply and reply[1][2] or {}
end

-- The sorted sets from which pages come again, each with how long after its score one is due.
local function timed_queues()
  local revisit = argument.revisit
  return revisit and {{'later', 0}, {'done', revisit}, {'failed', revisit}} or {{'later', 0}}
end

local function new_room()
  local started = tonumber(call('HGET', key('meta'), 'started'))
  return (argument.max_pages or math.huge) - started
end

local function lease_from(origin, room, taken)
  local new, again = key('new', origin), key('again', origin)
  local function give(stream, entries)
    for _, entry in ipairs(entries) do
      local url = entry[2][2]
      table.insert(taken, {url, call('HGET', key('pages'), url), stream, entry[1]})
    end
    room = room - #entries
    return #entries
  end
  for _, stream in ipairs({new, again}) do
    for _, holder in ipairs(holders(stream)) do
      for _, entry in ipairs(room > 0 and lapsed(stream, holder[1], room) or {}) do
        give(stream, call('XCLAIM', stream, GROUP, consumer, 0, entry[1]))
      end
    end
  end
  for _, queue in ipairs(timed_queues()) do
    local set = key(queue[1], origin)
    for _, url in ipairs(call('ZRANGEBYSCORE', set, '-inf', now - queue[2], 'LIMIT', 0, room)) do
      call('XADD', again, '*', 'url', url)
      call('ZREM', set, url)
      give(again, read(again, 1))
    end
    local count = queue[1] == 'later' and math.min(room, new_room()) or 0
    if count > 0 then
      call('HINCRBY', key('meta'), 'started', give(new, read(new, count)))
    end
  end
end

-- How long until this origin may have a page, or nil if it has nothing queued or leased.
local function wait_for(origin)
  local new = key('new', origin)
  local leased = call('XPENDING', new, GROUP)[1]
  local due = math.huge
  if call('XLEN', new) > leased and new_room() > 0 then
    due = now
  elseif leased + call('XLEN', key('again', origin)) > 0 then
    due = now + POLL
  end
  for _, queue in ipairs(timed_queues()) do
    local first = call('ZRANGE', key(queue[1], origin), 0, 0, 'WITHSCORES')[2]
    due = first and math.min(due, first + queue[2]) or due
  end
  return due < math.huge and math.max(0, due - now, held_until(origin) - now) or nil
end

local function text(text_name)
  return call('HGET', key('texts'), text_name) or ''
end

local function know(origin)
  if call('SADD', key('origins'), origin) == 1 then
    call('XGROUP', 'CREATE', key('new', origin), GROUP, 0, 'MKSTREAM')
    call('XGROUP', 'CREATE', key('again', origin), GROUP, 0, 'MKSTREAM')
  end
end

local function unstale(url, origin)
  return call('ZREM', key('stale-done', origin), url) + call('ZREM', key('stale-failed', origin), url) > 0
end

-- The new details with the validators and all after them from the old. cjson would not keep a text whole.
local function with_validators(details, old)
  local at = old:find('"etag": ', 1, true) or old:find('"last_modified": ', 1, true)
  return at and details:sub(1, -2) .. (details == '{}' and '' or ', ') .. old:sub(at) or details
end

local function add(pages)
  local added = 0
  for _, page in ipairs(pages) do
    local url, origin, details = unpack(page)
    local old = call('HGET', key('pages'), url)
    if not old or unstale(url, origin) then
      call('HSET', key('pages'), url, old and with_validators(details, old) or details)
      know(origin)
      call('XADD', key('new', origin), '*', 'url', url)
      added = added + 1
    end
  end
  return added
end

local function standing(url, origin)
  for _, kind in ipairs({'done', 'failed', 'stale-done', 'stale-failed'}) do
    if call('ZSCORE', key(kind, origin), url) then
      return kind
    end
  end
  return call('HEXISTS', key('pages'), url) == 1 and 'queued' or 'unknown'
end

local operations = {}

function operations.add()
  return add(argument)
end

function operations.take()
  local taken, wait = {}, math.huge
  for _, pair in ipairs(argument.shares) do
    local origin, before = pair[1], #taken
    local room = math.min(pair[2], argument.count - before, argument.interval > 0 and 1 or math.huge)
    if call('SISMEMBER', key('origins'), origin) == 1 then
      if room > 0 and now >= held_until(origin) then
        lease_from(origin, room, taken)
      end
      if #taken > before and argument.interval > 0 then
        hold(origin, argument.interval)
      end
      wait = math.min(wait, room > 0 and (wait_for(origin) or math.huge) or POLL)
    end
  end
  return {taken, wait < math.huge and math.ceil(wait) or -1}
end

function operations.renew()
  for _, ticket in ipairs(argument) do
    if owns(ticket[1], ticket[2]) then
      call('XCLAIM', ticket[1], GROUP, consumer, 0, ticket[2], 'JUSTID')
    end
  end
end

function operations.settle()
  local stream, id = unpack(argument.ticket)
  if owns(stream, id) then
    call('HSET', key('pages'), argument.url, argument.details)
    call('ZADD', key(argument.state, argument.origin), now + argument.delay, argument.url)
    call('XACK', stream, GROUP, id)
    call('XDEL', stream, id)
  end
end

function operations.hold()
  hold(argument.origin, argument.delay)
end

function operations.origins()
  return call('SMEMBERS', key('origins'))
end

function operations.failures()
  local origin, cursor, count = unpack(argument)
  local reply, found = call('ZSCAN', key('failed', origin), cursor, 'COUNT', count), {}
  for i = 1, #reply[2], 2 do
    table.insert(found, {reply[2][i], call('HGET', key('pages'), reply[2][i])})
  end
  return {reply[1], found}
end

function operations.requeue()
  local moved = 0
  for _, page in ipairs(argument) do
    if call('ZREM', key('failed', page[2]), page[1]) == 1 then
      moved = moved + call('ZADD', key('later', page[2]), 0, page[1])
    end
  end
  return moved
end

function operations.counts()
  local function total(kind)
    local sum = 0
    for _, origin in ipairs(operations.origins()) do
      sum = sum + call('ZCARD', key(kind, origin))
    end
    return sum
  end
  local done, failed, stale = total('done'), total('failed'), total('stale-done') + total('stale-failed')
  return {call('HLEN', key('pages')) - done - failed - stale, done, failed}
end

function operations.read()
  return text(argument)
end

function operations.swap()
  local text_name, old, new, begins_round = unpack(argument)
  if text(text_name) ~= old then
    return 0
  end
  if new == '' then
    call('HDEL', key('texts'), text_name)
  else
    call('HSET', key('texts'), text_name, new)
  end
  if begins_round then
    call('UNLINK', key('keys'))
  end
  for _, origin in ipairs(begins_round and operations.origins() or {}) do
    for _, kind in ipairs({'done', 'failed'}) do
      local ended, stale = key(kind, origin), key('stale-' .. kind, origin)
      call('HINCRBY', key('meta'), 'started', 0 - call('ZCARD', ended))
      if call('EXISTS', stale) == 1 then
        call('ZUNIONSTORE', stale, 2, stale, ended)
        call('UNLINK', ended)
      elseif call('EXISTS', ended) == 1 then
        call('RENAME', ended, stale)
      end
    end
  end
  return 1
end

function operations.texts()
  local prefix, cursor, count = unpack(argument)
  return call('HSCAN', key('texts'), cursor, 'MATCH', prefix .. '*', 'COUNT', count)
end

function operations.add_keys()
  local chain, added = argument[1], 0
  for _, each in ipairs(argument[2]) do
    added = added + call('HSETNX', key('keys'), chain .. ':' .. each, 1)
  end
  return call('HINCRBY', key('keys'), chain, added)
end

function operations.queued()
  local reply, found = call('HSCAN', key('pages'), argument[1], 'COUNT', argument[2]), {}
  for i = 1, #reply[2], 2 do
    local url = reply[2][i]
    if standing(url, url:match('^%a+://[^/]+')) == 'queued' then
      table.insert(found, {url, reply[2][i + 1]})
    end
  end
  return {reply[1], found}
end

function operations.forget_stale()
  local text_name, expected, count = unpack(argument)
  for _, origin in ipairs(text(text_name) == expected and operations.origins() or {}) do
    for _, kind in ipairs({'stale-done', 'stale-failed'}) do
      local urls = call('ZRANGE', key(kind, origin), 0, count - 1)
      if #urls > 0 then
        call('HDEL', key('pages'), unpack(urls))
        return call('ZREM', key(kind, origin), unpack(urls))
      end
    end
  end
  return 0
end

function operations.find()
  local found = standing(unpack(argument))
  local counts = found == 'queued' or found == 'done' or found == 'failed'
  return counts and {found, call('HGET', key('pages'), argument[1])} or {}
end

function operations.remember()
  local url, origin, details = unpack(argument)
  local before = standing(url, origin)
  if before ~= 'queued' and before ~= 'done' then
    know(origin)
    unstale(url, origin)
    call('HINCRBY', key('meta'), 'started', 1 - call('ZREM', key('failed', origin), url))
    call('HSET', key('pages'), url, details)
    call('ZADD', key('done', origin), now, url)
  end
end

function operations.sample()
  for _ = 1, 20 do
    local page = call('HRANDFIELD', key('pages'), 1, 'WITHVALUES')
    if page[1] and page[1]:sub(1, #argument + 1) == argument .. '/' then
      return page
    end
  end
  return {}
end

function operations.held_for()
  return math.ceil(math.max(0, held_until(argument) - now))
end

function operations.lift_holds()
  call('DEL', key('holds'))
end

function operations.close()
  for _, origin in ipairs(operations.origins()) do
    for _, stream in ipairs({key('new', origin), key('again', origin)}) do
      for _, entry in ipairs(call('XPENDING', stream, GROUP, '-', '+', 1e9, consumer)) do
        -- The lease is made to have lapsed, so that the page is free at once.
        call('XCLAIM', stream, GROUP, 'nobody', 0, entry[1], 'TIME', 1, 'JUSTID')
      end
      call('XGROUP', 'DELCONSUMER', stream, GROUP, consumer)
    end
  end
end

local function has_live_lease()
  for _, origin in ipairs(operations.origins()) do
    for _, stream in ipairs({key('new', origin), key('again', origin)}) do
      for _, holder in ipairs(holders(stream)) do
        if #lapsed(stream, holder[1], holder[2]) < tonumber(holder[2]) then
          return true
        end
      end
    end
  end
end

local stored = redis.pcall('HGET', key('meta'), 'format')
if operation ~= 'open' then
  if stored ~= format then
    return redis.error_reply('ERR the state of the crawl has gone from the server')
  end
  return operations[operation]()
elseif (stored == '1' or stored == '2') and argument.crawling then
  if has_live_lease() then
    return 'in use'
  end
  call('HSET', key('meta'), 'format', format)
  return format
elseif type(stored) == 'string' then
  return stored
elseif call('EXISTS', key('meta'), key('pages'), key('origins'), key('holds')) > 0 then
  return 'foreign'
elseif argument.crawling then
  call('HSET', key('meta'), 'format', format, 'started', 0)
  return format
end
return 'missing'
