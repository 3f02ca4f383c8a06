-- Reads records, until they weigh ARGV[1] bytes. KEYS are the index and the records.
-- ARGV[2] has a letter for each record: w to read it whole, h for its head.
-- Returns the time, the mark and the records, of which an absent one is empty.
local call, byte = redis.call, string.byte
local time = call('TIME')
local reply = {time[1] * 1e6 + time[2], call('ZRANGE', KEYS[1], '0', '0')[1] or ''}
local room, wanted, whole = tonumber(ARGV[1]), ARGV[2], byte('w')

local function head(key)
	local start = call('GETRANGE', key, '0', '511')
	local size = #start == 512 and struct.unpack('>I4', start, 26) or 0
	return size > 512 and call('GETRANGE', key, '0', size - 1) or start
end

for i = 2, #KEYS do
	local record
	if byte(wanted, i - 1) == whole then
		record = call('GET', KEYS[i]) or ''
	else
		record = head(KEYS[i])
	end
	reply[i + 1], room = record, room - #record
	if room <= 0 then
		break
	end
end
return reply
