-- A crawl's state in Redis. Each call is one operation, and atomic.
--
--   NAME:meta             hash: format, and how many pages have been started
--   NAME:pages            hash: every URL that has been seen -> its details
--   NAME:origins          set
--   NAME:holds            hash: origin -> the time before which none of its pages is taken
--   NAME:new:ORIGIN       stream of URLs that were never taken before
--   NAME:again:ORIGIN     stream of URLs that are being taken again
--   NAME:later:ORIGIN     sorted set: URL -> when it is due
--   NAME:done:ORIGIN      sorted set: URL -> when it ended; NAME:failed:ORIGIN likewise
--
-- A lease is a pending entry of a stream's consumer group. Times are the server's, in ms.

local name, format, consumer, operation = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local argument = cjson.decode(ARGV[5])
local GROUP, POLL = 'crawlers', 100
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000

local function key(kind, origin)
  return name .. ':' .. kind .. (origin and ':' .. origin or '')
end

local function owns(stream, id)
  return #redis.call('XPENDING', stream, GROUP, id, id, 1, consumer) > 0
end

local function hold(origin, delay)
  local held = tonumber(redis.call('HGET', key('holds'), origin)) or 0
  redis.call('HSET', key('holds'), origin, math.max(held, now + delay))
end

local function read(stream, count)
  local reply = redis.call('XREADGROUP', 'GROUP', GROUP, consumer, 'COUNT', count,
                           'STREAMS', stream, '>')
  return reply and reply[1][2] or {}
end

-- The sorted sets from which pages come again, each with how long after its score one is due.
local function timed_queues()
  local revisit = argument.revisit
  return revisit and {{'later', 0}, {'done', revisit}, {'failed', revisit}} or {{'later', 0}}
end

local function new_room()
  local started = tonumber(redis.call('HGET', key('meta'), 'started'))
  return (argument.max_pages or math.huge) - started
end

local function lease_from(origin, room, taken)
  local new, again = key('new', origin), key('again', origin)
  local function give(stream, entries)
    for _, entry in ipairs(entries) do
      local url = entry[2][2]
      table.insert(taken, {url, redis.call('HGET', key('pages'), url), stream, entry[1]})
    end
    room = room - #entries
    return #entries
  end
  for _, stream in ipairs({new, again}) do
    if room > 0 then
      local lapsed = redis.call('XPENDING', stream, GROUP, 'IDLE', argument.lease, '-', '+', room)
      for _, entry in ipairs(lapsed) do
        give(stream, redis.call('XCLAIM', stream, GROUP, consumer, 0, entry[1]))
      end
    end
  end
  for _, queue in ipairs(timed_queues()) do
    local set = key(queue[1], origin)
    for _, url in ipairs(redis.call('ZRANGEBYSCORE', set, '-inf', now - queue[2], 'LIMIT', 0, room)) do
      redis.call('XADD', again, '*', 'url', url)
      redis.call('ZREM', set, url)
      give(again, read(again, 1))
    end
    local count = queue[1] == 'later' and math.min(room, new_room()) or 0
    if count > 0 then
      redis.call('HINCRBY', key('meta'), 'started', give(new, read(new, count)))
    end
  end
end

-- How long until this origin may have a page, or nil if it has nothing queued or leased.
local function wait_for(origin)
  local new = key('new', origin)
  local leased = redis.call('XPENDING', new, GROUP)[1]
  local due = math.huge
  if redis.call('XLEN', new) > leased and new_room() > 0 then
    due = now
  elseif leased + redis.call('XLEN', key('again', origin)) > 0 then
    due = now + POLL
  end
  for _, queue in ipairs(timed_queues()) do
    local first = redis.call('ZRANGE', key(queue[1], origin), 0, 0, 'WITHSCORES')[2]
    due = first and math.min(due, first + queue[2]) or due
  end
  local held = tonumber(redis.call('HGET', key('holds'), origin)) or 0
  return due < math.huge and math.max(0, due - now, held - now) or nil
end

local operations = {}

function operations.add()
  local added = 0
  for _, page in ipairs(argument) do
    local url, origin, details = unpack(page)
    if redis.call('HSETNX', key('pages'), url, details) == 1 then
      if redis.call('SADD', key('origins'), origin) == 1 then
        redis.call('XGROUP', 'CREATE', key('new', origin), GROUP, 0, 'MKSTREAM')
        redis.call('XGROUP', 'CREATE', key('again', origin), GROUP, 0, 'MKSTREAM')
      end
      redis.call('XADD', key('new', origin), '*', 'url', url)
      added = added + 1
    end
  end
  return added
end

function operations.take()
  local taken, wait = {}, math.huge
  for _, pair in ipairs(argument.shares) do
    local origin, before = pair[1], #taken
    local room = math.min(pair[2], argument.count - before, argument.interval > 0 and 1 or math.huge)
    if redis.call('SISMEMBER', key('origins'), origin) == 1 then
      if room > 0 and now >= (tonumber(redis.call('HGET', key('holds'), origin)) or 0) then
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
      redis.call('XCLAIM', ticket[1], GROUP, consumer, 0, ticket[2], 'JUSTID')
    end
  end
end

function operations.settle()
  local stream, id = unpack(argument.ticket)
  if owns(stream, id) then
    redis.call('HSET', key('pages'), argument.url, argument.details)
    redis.call('ZADD', key(argument.state, argument.origin), now + argument.delay, argument.url)
    redis.call('XACK', stream, GROUP, id)
    redis.call('XDEL', stream, id)
  end
end

function operations.hold()
  hold(argument.origin, argument.delay)
end

function operations.origins()
  return redis.call('SMEMBERS', key('origins'))
end

-- This and the next work a slice at a time, so as not to hold up the server.
function operations.failures()
  local set, found = key('failed', argument.origin), {}
  local reply = redis.call('ZSCAN', set, argument.cursor, 'COUNT', argument.count)
  for i = 1, #reply[2], 2 do
    table.insert(found, {reply[2][i], redis.call('HGET', key('pages'), reply[2][i])})
  end
  return {reply[1], found}
end

function operations.requeue()
  local failed = key('failed', argument.origin)
  local urls = redis.call('ZRANGE', failed, 0, argument.count - 1)
  for _, url in ipairs(urls) do
    redis.call('ZADD', key('later', argument.origin), 0, url)
    redis.call('ZREM', failed, url)
  end
  return #urls
end

function operations.counts()
  local done, failed = 0, 0
  for _, origin in ipairs(operations.origins()) do
    done = done + redis.call('ZCARD', key('done', origin))
    failed = failed + redis.call('ZCARD', key('failed', origin))
  end
  return {redis.call('HLEN', key('pages')) - done - failed, done, failed}
end

function operations.close()
  for _, origin in ipairs(operations.origins()) do
    for _, stream in ipairs({key('new', origin), key('again', origin)}) do
      for _, entry in ipairs(redis.call('XPENDING', stream, GROUP, '-', '+', 1e9, consumer)) do
        -- The lease is made to have lapsed, so that the page is free at once.
        redis.call('XCLAIM', stream, GROUP, 'nobody', 0, entry[1], 'TIME', 1, 'JUSTID')
      end
      redis.call('XGROUP', 'DELCONSUMER', stream, GROUP, consumer)
    end
  end
end

local stored = redis.pcall('HGET', key('meta'), 'format')
if operation ~= 'open' then
  if stored ~= format then
    return redis.error_reply('ERR the state of the crawl has gone from the server')
  end
  return operations[operation]()
elseif type(stored) == 'string' then
  return stored
elseif redis.call('EXISTS', key('meta'), key('pages'), key('origins'), key('holds')) > 0 then
  return 'foreign'
elseif argument.crawling then
  redis.call('HSET', key('meta'), 'format', format, 'started', 0)
  return format
end
return 'missing'
