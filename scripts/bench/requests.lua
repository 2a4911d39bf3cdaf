-- For wrk. Arguments: book, batch or read; the number of flights; a seed that makes this run's ids its own.
local kind, flights, seed
local sent, classes = 0, "YBMHKLQVTX"
local headers = { ["Content-Type"] = "application/json" }

function init(args)
  kind, flights, seed = args[1], tonumber(args[2]), tonumber(args[3])
  math.randomseed(seed)
end

local function booking()
  sent = sent + 1
  local rank = math.random(#classes)
  -- Ids fall at random through the index, as UUIDs would.
  return string.format('{"id":"%06x-%x-%x","resource":"F%06d","class":"%s"}',
    math.random(0, 0xffffff), seed, sent, math.random(0, flights - 1), classes:sub(rank, rank))
end

function request()
  if kind == "read" then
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
