-- A Wireshark dissector for Bursa's messages. `bursa feed-kit` generates it from the schema.
--
-- It knows the default ports. For other ports, use "Decode As" with one of the three protocols below.

local MESSAGES = {--[[MESSAGES]]}
local CODES = {--[[CODES]]}

local bursa = Proto("bursa", "Bursa")
local snapshots = Proto("bursa_snapshots", "Bursa snapshot service")
local orders = Proto("bursa_orders", "Bursa order entry")

-- A name has one filter field for all messages. It is a number if it is an integer in all of them.
local is_integer, fields = {}, {}
for _, message in pairs(MESSAGES) do
  for _, field in ipairs(message.fields) do
    is_integer[field.name] = is_integer[field.name] ~= false and field.type == "integer"
  end
end
for name, integer in pairs(is_integer) do
  fields[name] = (integer and ProtoField.int64 or ProtoField.string)("bursa." .. name, name)
end
fields.message = ProtoField.string("bursa.message", "message")
fields.tag = ProtoField.int64("bursa.tag", "tag")
fields.mold_session = ProtoField.string("bursa.mold.session", "session")
fields.mold_sequence = ProtoField.uint64("bursa.mold.sequence", "sequence")
fields.mold_count = ProtoField.uint16("bursa.mold.count", "count")
fields.soup_type = ProtoField.string("bursa.soup.type", "type")
bursa.fields = fields

local malformed = ProtoExpert.new(
  "bursa.malformed", "Malformed message", expert.group.MALFORMED, expert.severity.ERROR)
bursa.experts = {malformed}

local NIL = {}
local CONSTANTS = {[0xc0] = NIL, [0xc2] = false, [0xc3] = true}

-- Reads one MessagePack value, and returns it with the offset that follows it.
local function read(range, at)
  local marker = range(at, 1):uint()
  at = at + 1
  if marker < 0x80 or marker >= 0xe0 then
    return Int64(range(at - 1, 1):int()), at
  elseif CONSTANTS[marker] ~= nil then
    return CONSTANTS[marker], at
  elseif marker >= 0xcc and marker <= 0xd3 then
    local size = 2 ^ (marker % 4)
    if size == 8 then return range(at, 8):int64(), at + 8 end
    return Int64(marker < 0xd0 and range(at, size):uint() or range(at, size):int()), at + size
  end
  local is_text = (marker >= 0xa0 and marker < 0xc0) or marker == 0xd9 or marker == 0xda
  assert(is_text or (marker >= 0x90 and marker < 0xa0) or marker == 0xdc)
  local count = marker % (is_text and 32 or 16)
  if marker > 0xc0 then
    local size = marker == 0xd9 and 1 or 2
    count, at = range(at, size):uint(), at + size
  end
  if is_text then
    return count > 0 and range(at, count):string(ENC_UTF_8) or "", at + count
  end
  local array = {starts = {at}}
  for index = 1, count do
    array[index], at = read(range, at)
    array.starts[index + 1] = at
  end
  return array, at
end

local function scaled(units, decimals)
  local sign, digits = tostring(units):match("(-?)(%d+)")
  digits = string.rep("0", decimals + 1 - #digits) .. digits
  local text = digits:sub(1, -decimals - 1) .. "." .. digits:sub(-decimals)
  return sign .. text:gsub("%.?0*$", "")
end

local function show(value, field)
  if value == NIL then
    return "nil"
  elseif type(value) == "table" then
    local items = {}
    for index, item in ipairs(value) do
      items[index] = show(item, field.items or (field.elements or {})[index] or {})
    end
    return "[" .. table.concat(items, ", ") .. "]"
  elseif field.decimals then
    return scaled(value, field.decimals)
  elseif field.type == "timestamp" then
    local second = os.date("!%Y-%m-%dT%H:%M:%S", (value / 1000000000):tonumber())
    return string.format("%s.%09dZ", second, (value % 1000000000):tonumber())
  end
  return field.codes and CODES[field.codes][tostring(value)] or tostring(value)
end

local function add_fields(range, item)
  local values = read(range, 0)
  local message = MESSAGES[values[1]:tonumber()] or {name = "Unknown", fields = {}}
  item:append_text(", " .. message.name)
  item:add(fields.message, range, message.name)
  item:add(fields.tag, range, values[1])
  for index = 2, #values do
    local value, field = values[index], message.fields[index - 1]
    local bytes = range(values.starts[index], values.starts[index + 1] - values.starts[index])
    if field == nil or value == NIL then
      item:add(bytes, (field and field.name or "unknown field") .. ": " .. show(value, {}))
    else
      item:add(fields[field.name], bytes, is_integer[field.name] and value or show(value, field))
    end
  end
end

local function add_message(range, tree)
  local item = tree:add(bursa, range)
  if not pcall(add_fields, range, item) then item:add_proto_expert_info(malformed) end
end

-- A MoldUDP64 header, and the messages that follow it. A header alone is a heartbeat or a request.
local function add_datagram(range, info, tree)
  local item = tree:add(bursa, range(0, 20), "MoldUDP64 header")
  item:add(fields.mold_session, range(0, 10), range(0, 10):string():match("%S*$"))
  item:add(fields.mold_sequence, range(10, 8))
  item:add(fields.mold_count, range(18, 2))
  info.cols.info = "Sequence " .. tostring(range(10, 8):uint64()) .. ", count " .. range(18, 2):uint()
  local at = 20
  while at < range:len() do
    local size = at + 2 <= range:len() and range(at, 2):uint() or 0
    if size == 0 or at + 2 + size > range:len() then
      return item:add_proto_expert_info(malformed)
    end
    add_message(range(at + 2, size), tree)
    at = at + 2 + size
  end
end

-- The snapshot service sends blocks. One that starts with ASCII is a MoldUDP64 header or datagram.
local function add_block(buffer, info, tree)
  if buffer:len() >= 22 and buffer(2, 1):uint() < 0x80 then
    add_datagram(buffer(2), info, tree)
  elseif buffer:len() > 2 then
    add_message(buffer(2), tree)
  end
  return buffer:len()
end

-- A SoupBinTCP packet. Only the types U and S hold a message.
local function add_packet(buffer, _, tree)
  local kind = buffer(2, 1):string()
  tree:add(bursa, buffer(0, 3), "SoupBinTCP packet"):add(fields.soup_type, buffer(2, 1))
  if kind == "U" or kind == "S" then add_message(buffer(3), tree) end
  return buffer:len()
end

local function block_length(buffer, _, at)
  return 2 + buffer(at, 2):uint()
end

function bursa.dissector(buffer, info, tree)
  if buffer:len() < 20 then return 0 end
  info.cols.protocol = "Bursa"
  add_datagram(buffer(), info, tree)
end

function snapshots.dissector(buffer, info, tree)
  -- A client sends the service only a short request, which is not a block.
  if info.dst_port == info.match_uint then return 0 end
  info.cols.protocol = "Bursa"
  dissect_tcp_pdus(buffer, tree, 2, block_length, add_block)
end

function orders.dissector(buffer, info, tree)
  info.cols.protocol = "Bursa"
  dissect_tcp_pdus(buffer, tree, 2, block_length, add_packet)
end

DissectorTable.get("tcp.port"):add(7100, orders)
DissectorTable.get("udp.port"):add("7101-7102", bursa)
DissectorTable.get("tcp.port"):add(7102, snapshots)
