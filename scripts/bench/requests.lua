-- For wrk. Arguments: the kind of request; the number of flights; a seed that makes this run's ids its own.
local kind, flights, seed
local sent, classes = 0, "YBMHKLQVTX"
local headers = wrk.headers

function init(args)
  kind, flights, seed = args[1], tonumber(args[2]), tonumber(args[3])
  math.randomseed(seed)
  headers["Content-Type"] = "application/json"
end

local function booking(ranks)
  sent = sent + 1
  local rank = math.random(ranks or #classes)
  -- Ids fall at random through the index, as UUIDs would.
  return string.format('{"id":"%06x-%x-%x","resource":"F%06d","class":"%s"}',
    math.random(0, 0xffffff), seed, sent, math.random(0, flights - 1), classes:sub(rank, rank))
end

-- For a party of 1 to 4. Half name a class, and half ask for the cheapest.
local function quote()
  local rank = math.random(2 * #classes)
  local class = rank <= #classes and "&class=" .. classes:sub(rank, rank) or ""
  return string.format("/v1/quote?resource=F%06d&quantity=%d%s", math.random(0, flights - 1), math.random(4), class)
end

-- For 1 to 4 rooms of one of five types, from any of the next 360 nights.
local function stay()
  local first_night = os.date("!%Y-%m-%d", os.time() + 86400 * math.random(360))
  return string.format("/v1/quote?series=Type%d&first_night=%s&nights=3&quantity=%d",
    math.random(0, 4), first_night, math.random(4))
end

local turn = 0

function request()
  turn = turn + 1
  if kind == "empty" then
    return wrk.format("GET", "/v1/bookings")
  elseif kind == "shop" and turn % 21 == 0 then
    -- The four highest classes stay open, so every booking is accepted.
    return wrk.format("POST", "/v1/bookings", headers, booking(4))
  elseif kind == "quote" or kind == "shop" then
    return wrk.format("GET", quote())
  elseif kind == "new-quote" then
    -- Nobody has named this segment before, so no kept answer can serve.
    return wrk.format("GET", string.format("%s&segment=%x-%x", quote(), seed, turn))
  elseif kind == "stay" then
    return wrk.format("GET", stay())
  elseif kind == "read" then
    return wrk.format("GET", string.format("/v1/resources/F%06d", math.random(0, flights - 1)))
  elseif kind == "book" then
    return wrk.format("POST", "/v1/bookings", headers, booking())
  end
  local bookings = {}
  for at = 1, 500 do bookings[at] = booking() end
  return wrk.format("POST", "/v1/bookings/batch", headers, '{"bookings":[' .. table.concat(bookings, ",") .. "]}")
end

function done(summary)
  local errors = summary.errors
  print(summary.requests, summary.duration, errors.connect + errors.read + errors.write + errors.status + errors.timeout)
end
